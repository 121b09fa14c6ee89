"""The observer's orientation at the moment of each frame."""

import bisect
import math

import numpy as np

from lampyrid.geometry import Array, Quaternion, rotation_from_quaternion

_HISTORY = 256  # Orientations kept: over 2 s at 100 Hz, far longer than a frame waits.
_MAX_EXTRAPOLATION_S = 0.05  # One period of the slowest odometry that is advised, 20 Hz.
_MAX_GAP_S = 0.25  # Across a longer gap the rotation is unknown, so the history starts again.


class Attitude:
    """Rotations from the body to a stabilised frame, which never jumps when the odometry does."""

    def __init__(self) -> None:
        self._times: list[float] = []
        self._quaternions: list[Array] = []
        self._epoch = -1
        self._anchor = np.eye(3)
        self._last_given = np.eye(3)
        self._is_anchored = False

    @property
    def newest(self) -> float:
        return self._times[-1] if self._times else -math.inf

    def add(self, time: float, orientation: Quaternion, epoch: int) -> None:
        length = math.hypot(*orientation)
        if length < 0.5 or time == self.newest:
            return
        if epoch != self._epoch or abs(time - self.newest) > _MAX_GAP_S:
            self._times, self._quaternions = [], []
            self._epoch, self._is_anchored = epoch, False
        if time > self.newest:
            quaternion = np.array(orientation) / length
            if self._quaternions and quaternion @ self._quaternions[-1] < 0:
                quaternion = -quaternion
            self._times.append(time)
            self._quaternions.append(quaternion)
            del self._times[:-_HISTORY], self._quaternions[:-_HISTORY]

    def at(self, time: float) -> tuple[Array, float | None]:
        """The rotation, and the rate of turn in rad/s.

        Where the odometry says nothing, the rotation stays as last given and the rate is None.
        """
        times = self._times
        if len(times) < 2 or not (
            times[0] - _MAX_EXTRAPOLATION_S <= time <= times[-1] + _MAX_EXTRAPOLATION_S
        ):
            self._is_anchored = False
            return self._last_given, None
        after = min(max(bisect.bisect(times, time), 1), len(times) - 1)
        start = self._quaternions[after - 1]
        slope = (self._quaternions[after] - start) / (times[after] - times[after - 1])
        rotation = rotation_from_quaternion(start + slope * (time - times[after - 1]))
        if not self._is_anchored:
            self._anchor, self._is_anchored = self._last_given @ rotation.T, True
            return self._last_given, None
        self._last_given = self._anchor @ rotation
        return self._last_given, 2 * math.hypot(*slope.tolist())
