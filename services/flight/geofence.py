"""An upright cylinder about the take-off spot, followed through jumps of the autopilot's frame."""

import math

import numpy as np

from lampyrid.geometry import Array, Vector
from lampyrid.quaternions import advance, from_yaw, rotate, twist
from lampyrid.runtime.config.autopilot import FailsafeConfig
from lampyrid.runtime.messages.odometry import AutopilotOdometry

_JUMP_S = 0.5
"""A new epoch after a longer gap more likely comes of the gap than of a jump."""


class Geofence:
    def __init__(self, config: FailsafeConfig) -> None:
        self.home: Vector = (0.0, 0.0, 0.0)
        """In the autopilot's frame. A process that starts in the air has only the origin."""
        self._config = config
        self._last: AutopilotOdometry | None = None

    def follow(self, pose: AutopilotOdometry, *, armed: bool) -> None:
        if not pose.valid:
            return
        last, self._last = self._last, pose
        if not armed:
            self.home = pose.position
        elif last is not None and last.epoch != pose.epoch and pose.time - last.time < _JUMP_S:
            turn = from_yaw(twist(pose.orientation) - twist(last.orientation))
            homeward = rotate(turn, advance(self.home, last.position, -1))
            self.home = advance(pose.position, homeward, 1)

    @property
    def outside_m(self) -> float:
        """How far outside the vehicle is. Negative inside."""
        x, y, z = advance(self._last.position if self._last else self.home, self.home, -1)
        config = self._config
        return max(math.hypot(x, y) - config.geofence_radius_m, z - config.geofence_height_m)

    @property
    def height_m(self) -> float:
        """Of the vehicle, above the take-off spot."""
        return max(self._last.position[2] - self.home[2], 0.0) if self._last else 0.0

    def is_left_by(self, from_home: Array) -> bool:
        """By a path through these points. One that starts just outside may still lead back in."""
        x, y, z = from_home.T
        beyond = np.hypot(x, y) - self._config.geofence_radius_m
        excess_m = np.maximum(beyond, z - self._config.geofence_height_m)
        return bool(excess_m.max() > max(excess_m[0], 0.0) + 1e-6)
