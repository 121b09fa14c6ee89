"""The transform from the odometry frame to the autopilot's frame.

Both have z up, and both drift, so a heading and an offset are followed all the time. They are
anchored at the vehicle, where an error in the heading has no lever.
"""

import math
from collections import deque

import numpy as np

from lampyrid.geometry import Array, Quaternion, Vector, yaw_rotation
from lampyrid.quaternions import (
    advance,
    from_yaw,
    inverse,
    multiply,
    rotate,
    tilt,
    twist,
)
from lampyrid.runtime.messages.odometry import AutopilotOdometry, Odometry

_HISTORY = 60  # The autopilot's poses: over a second's worth, for an odometry that comes late.
_MAX_PAIRING_S = 0.1  # Between the stamps of two poses that are compared.
_SMOOTHING_S = 0.3  # Time constant. It takes out the poses' jitter, and lags no real drift.
_DIVERGENCE_SPAN_S = 0.25  # Over which the two positions are compared for a runaway.
_MAX_TILT_RAD = math.radians(15)  # Between the two verticals. A wrong mounting gives far more.
_MAX_VELOCITY_GAP_M_S = 0.7  # Between the two estimates. Two sound ones differ by a third of it.


class Alignment:
    """Keeps its last value while either estimate is missing, so a hover stays where it is."""

    def __init__(self, *, same_frame: bool) -> None:
        self.epoch: int | None = None
        """The odometry epoch that the transform is for. None while it is for none."""
        self.jumps = 0
        """Rises whenever coordinates in the odometry frame lose their meaning."""
        self.updated_at = -math.inf
        self.problem = "no odometry. Check that the odometry service runs"
        self._same_frame = same_frame
        self._history: deque[AutopilotOdometry] = deque(maxlen=_HISTORY)
        self._yaw_rad = 0.0
        self._in_odometry: Vector = (0.0, 0.0, 0.0)
        self._in_autopilot: Vector = (0.0, 0.0, 0.0)
        self._velocity_gap_m_s = 0.0
        self._paired_at = -math.inf
        self._mark: tuple[Odometry, Vector] | None = None
        self._divergence_m_s = 0.0

    def add_autopilot(self, pose: AutopilotOdometry) -> None:
        if not pose.valid:
            return
        if self._history and pose.epoch != self._history[-1].epoch:
            self._history.clear()
            self.epoch = self._mark = None
            self.jumps += 1
        self._history.append(pose)

    def add_odometry(self, odometry: Odometry) -> None:
        if not odometry.valid:
            self.problem = odometry.reason or "the odometry is invalid"
        elif self._same_frame:
            if self._history and odometry.epoch == self._history[-1].epoch:
                self.epoch, self.updated_at, self.problem = odometry.epoch, odometry.time, ""
        elif self._history and odometry.time > self._paired_at:
            pose = min(self._history, key=lambda pose: abs(pose.time - odometry.time))
            if abs(pose.time - odometry.time) <= _MAX_PAIRING_S:
                self._pair(odometry, pose)

    @property
    def yaw_rad(self) -> float:
        """What takes a heading in the odometry frame to one in the autopilot's."""
        return self._yaw_rad

    def to_autopilot(self, state: Array) -> Array:
        """`state` has rows of position, velocity and acceleration."""
        if self._same_frame:
            return state
        return _moved(state, self._in_odometry, self._yaw_rad, self._in_autopilot)

    def to_odometry(self, state: Array) -> Array:
        if self._same_frame:
            return state
        return _moved(state, self._in_autopilot, -self._yaw_rad, self._in_odometry)

    def _pair(self, odometry: Odometry, pose: AutopilotOdometry) -> None:
        share = 1 - math.exp((self._paired_at - odometry.time) / _SMOOTHING_S)
        self._paired_at = odometry.time
        turn = multiply(pose.orientation, inverse(odometry.orientation))
        gap_m_s = math.dist(rotate(turn, odometry.velocity), pose.velocity)
        self._velocity_gap_m_s += share * (gap_m_s - self._velocity_gap_m_s)
        measured = advance(pose.position, pose.velocity, odometry.time - pose.time)
        self._measure_divergence(odometry, measured, turn)
        self.problem = self._disagreement(tilt(turn))
        if self.problem:
            self.epoch = None
            return
        if odometry.epoch != self.epoch:
            self.epoch, share = odometry.epoch, 1.0
            self.jumps += 1
        moved = rotate(from_yaw(self._yaw_rad), advance(odometry.position, self._in_odometry, -1))
        expected = advance(self._in_autopilot, moved, 1)
        self._in_odometry = odometry.position
        self._in_autopilot = advance(expected, advance(measured, expected, -1), share)
        self._yaw_rad += share * math.remainder(twist(turn) - self._yaw_rad, math.tau)
        self.updated_at = odometry.time

    def _measure_divergence(
        self, odometry: Odometry, in_autopilot: Vector, turn: Quaternion
    ) -> None:
        """A position can run away while the velocity that comes with it looks right."""
        if self._mark is not None and self._mark[0].epoch == odometry.epoch:
            then, in_autopilot_then = self._mark
            if (span_s := odometry.time - then.time) < _DIVERGENCE_SPAN_S:
                return
            moved = rotate(turn, advance(odometry.position, then.position, -1))
            self._divergence_m_s = (
                math.dist(advance(in_autopilot_then, moved, 1), in_autopilot) / span_s
            )
        self._mark = odometry, in_autopilot

    def _disagreement(self, tilt_rad: float) -> str:
        """Following an odometry that runs away would fly the vehicle the opposite way."""
        if tilt_rad > _MAX_TILT_RAD:
            return (
                "the odometry and the autopilot disagree on which way is up. "
                "Check up_axis, sensor_axes and sensor_rpy_deg in [odometry]"
            )
        if max(self._velocity_gap_m_s, self._divergence_m_s) > _MAX_VELOCITY_GAP_M_S:
            return "the odometry and the autopilot disagree on the velocity"
        return ""


def _moved(state: Array, anchor: Vector, yaw_rad: float, new_anchor: Vector) -> Array:
    centred = np.array(state)
    centred[0] -= anchor
    moved: Array = centred @ yaw_rotation(yaw_rad).T
    moved[0] += new_anchor
    return moved
