"""The flight controller's idea of where it is, in a local frame that drifts. Here z is up."""

import math
import random

from lampyrid.geometry import Quaternion, Vector
from lampyrid.quaternions import advance, from_yaw, multiply
from lampyrid.tools.sim.autopilot.drift import Drift, DriftingFrame
from lampyrid.tools.sim.autopilot.vehicle import ZERO, Vehicle

_VISION_LEAD_IN_S = 0.5  # Poses must come steadily for this long before they are used.
_VISION_GAIN = 0.05  # The share of its error that one pose corrects.
_VISION_GATE_M = 1.0  # A pose that is further from the estimate is rejected.


class Estimator(DriftingFrame):
    """With `needs_vision` there is no GPS. The frame starts with an arbitrary heading."""

    def __init__(
        self, vehicle: Vehicle, drift: Drift, rng: random.Random, *, needs_vision: bool
    ) -> None:
        super().__init__(vehicle, drift, rng)
        self.needs_vision = needs_vision
        self.failed = False
        """It says that it has no position, though its velocity is still good."""
        self.yaw_rad = rng.uniform(-math.pi, math.pi)
        self.visions = 0
        """How many poses from outside it has been given."""
        self.restart()

    def restart(self) -> None:
        self.position = self.velocity = ZERO
        self.resets = 0
        self.heading_error_rad = 0.0
        """How far the heading that it believes is from the one in its frame of position."""
        self._vision_at = self._vision_since = self._fused_at = -math.inf
        self._vision_resets: int | None = None

    def is_aided(self, now: float, dead_reckoning_s: float) -> bool:
        return not self.needs_vision or now - self._fused_at < dead_reckoning_s

    @property
    def orientation(self) -> Quaternion:
        return multiply(from_yaw(self.heading_error_rad), super().orientation)

    @property
    def heading_rad(self) -> float:
        return super().heading_rad + self.heading_error_rad

    def fuse(
        self, now: float, position: Vector, heading_rad: float, resets: int, max_gap_s: float
    ) -> None:
        """Take on the vision's frame once its poses come steadily, and follow its resets."""
        if now - self._vision_at >= max_gap_s:
            self._vision_since = now
        self._vision_at = now
        if not self.needs_vision or now - self._vision_since < _VISION_LEAD_IN_S:
            return
        shift = advance(position, self.position, -1)
        turn_rad = math.remainder(heading_rad - super().heading_rad, math.tau)
        if resets != self._vision_resets:
            self.jump(shift, turn_rad)
        elif math.hypot(*shift) < _VISION_GATE_M:
            self.position = advance(self.position, shift, _VISION_GAIN)
            self.yaw_rad += _VISION_GAIN * turn_rad
        elif now - self._fused_at > _VISION_LEAD_IN_S + max_gap_s:
            self.jump(shift, turn_rad)
        else:
            return
        self._vision_resets, self._fused_at = resets, now

    def follow_compass(self) -> None:
        """The heading counts from north, whatever frame the positions come in."""
        self.heading_error_rad = -self.yaw_rad
