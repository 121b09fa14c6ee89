"""The flight controller's idea of where it is, in a local frame that drifts. Here z is up."""

import math
import random
from dataclasses import dataclass

from lampyrid.geometry import Pose, Quaternion, Vector
from lampyrid.quaternions import advance, from_yaw, multiply
from lampyrid.tools.sim.autopilot.vehicle import ZERO, Vehicle, turned

_UNAIDED_S = 5.0
"""How long the estimate outlives the vision that it depends on."""
_VISION_LEAD_IN_S = 0.5
_VISION_GAIN = 0.05
_VISION_GATE_M = 1.0


@dataclass(frozen=True)
class Drift:
    """Random walks: metres an axis for each root metre flown, radians for each root radian."""

    position: float = 0.0
    yaw: float = 0.0


class Estimator:
    """The frame starts where the vehicle is, with an arbitrary heading."""

    def __init__(
        self, vehicle: Vehicle, drift: Drift, rng: random.Random, *, needs_vision: bool
    ) -> None:
        self.failed = False
        self.yaw_rad = rng.uniform(-math.pi, math.pi)
        """What takes a heading in the world to one in the local frame."""
        self.visions = 0
        """How many poses from outside it has accepted."""
        self._vehicle = vehicle
        self._drift = drift
        self._rng = rng
        self._needs_vision = needs_vision
        self._true_position = vehicle.position
        self._true_heading_rad = vehicle.heading_rad
        self.restart()

    def restart(self) -> None:
        self.position = self.velocity = ZERO
        self.resets = 0
        self._vision_at = self._vision_since = self._fused_at = -math.inf
        self._vision_resets: int | None = None

    def valid(self, now: float) -> bool:
        return not self.failed and (not self._needs_vision or now - self._fused_at < _UNAIDED_S)

    @property
    def heading_rad(self) -> float:
        return self._vehicle.heading_rad + self.yaw_rad

    @property
    def orientation(self) -> Quaternion:
        return multiply(from_yaw(self.yaw_rad), self._vehicle.orientation)

    @property
    def world_from_local(self) -> Pose:
        origin = advance(self._vehicle.position, turned(self.position, -self.yaw_rad), -1)
        return Pose.from_yaw(origin, -self.yaw_rad)

    def step(self, step_s: float) -> None:
        vehicle, gauss = self._vehicle, self._rng.gauss
        moved = turned(advance(vehicle.position, self._true_position, -1), self.yaw_rad)
        angle_rad = abs(vehicle.heading_rad - self._true_heading_rad) + vehicle.tilt_rate * step_s
        self._true_position, self._true_heading_rad = vehicle.position, vehicle.heading_rad
        self.position = advance(self.position, moved, 1)
        if sigma_m := self._drift.position * math.sqrt(math.hypot(*moved)):
            self.position = advance(self.position, (gauss(), gauss(), gauss()), sigma_m)
        if sigma_rad := self._drift.yaw * math.sqrt(angle_rad):
            self.yaw_rad += sigma_rad * gauss()
        self.velocity = turned(vehicle.velocity, self.yaw_rad)

    def jump(self, shift: Vector, turn_rad: float) -> None:
        self.position = advance(self.position, shift, 1)
        self.velocity = turned(self.velocity, turn_rad)
        self.yaw_rad += turn_rad
        self.resets += 1

    def fuse(
        self, now: float, position: Vector, heading_rad: float, resets: int, max_gap_s: float
    ) -> None:
        """Take on the vision's frame once its poses come steadily, and follow its resets."""
        self.visions += 1
        if now - self._vision_at >= max_gap_s:
            self._vision_since = now
        self._vision_at = now
        if not self._needs_vision or now - self._vision_since < _VISION_LEAD_IN_S:
            return
        shift = advance(position, self.position, -1)
        turn_rad = math.remainder(heading_rad - self.heading_rad, math.tau)
        if resets != self._vision_resets or not self.valid(now):
            self.jump(shift, turn_rad)
        elif math.hypot(*shift) < _VISION_GATE_M:
            self.position = advance(self.position, shift, _VISION_GAIN)
            self.yaw_rad += _VISION_GAIN * turn_rad
        else:
            return
        self._vision_resets, self._fused_at = resets, now
