"""A vehicle's true motion, as seen in a frame that drifts. Here z is up."""

import math
import random
from dataclasses import dataclass

from lampyrid.geometry import Pose, Quaternion, Vector
from lampyrid.quaternions import advance, from_yaw, inverse, multiply, twist
from lampyrid.tools.sim.autopilot.base import Body
from lampyrid.tools.sim.autopilot.vehicle import ZERO, turned


@dataclass(frozen=True)
class Drift:
    """Random walks: metres an axis for each root metre flown, radians for each root radian.

    `scale` is the length that the odometry reports over the true one.
    """

    position: float = 0.0
    yaw: float = 0.0
    scale: float = 1.0


class DriftingFrame:
    """The frame starts where the vehicle is."""

    def __init__(self, vehicle: Body, drift: Drift, rng: random.Random) -> None:
        self.yaw_rad = 0.0
        """What takes a heading in the world to one in this frame."""
        self.position = self.velocity = ZERO
        self.resets = 0
        self._vehicle = vehicle
        self._drift = drift
        self._rng = rng
        self._true_position = vehicle.position
        self._true_orientation = vehicle.orientation

    @property
    def orientation(self) -> Quaternion:
        return multiply(from_yaw(self.yaw_rad), self._vehicle.orientation)

    @property
    def heading_rad(self) -> float:
        return twist(self._vehicle.orientation) + self.yaw_rad

    @property
    def world_from_local(self) -> Pose:
        origin = advance(self._vehicle.position, turned(self.position, -self.yaw_rad), -1)
        return Pose.from_yaw(origin, -self.yaw_rad)

    def step(self) -> None:
        """Catch up with the vehicle."""
        vehicle, gauss, drift = self._vehicle, self._rng.gauss, self._drift
        moved = turned(advance(vehicle.position, self._true_position, -1), self.yaw_rad)
        orientation = vehicle.orientation
        angle_rad = 2 * math.hypot(*multiply(inverse(self._true_orientation), orientation)[:3])
        self._true_position, self._true_orientation = vehicle.position, orientation
        self.position = advance(self.position, moved, drift.scale)
        if sigma_m := drift.position * math.sqrt(math.hypot(*moved)):
            self.position = advance(self.position, (gauss(), gauss(), gauss()), sigma_m)
        if sigma_rad := drift.yaw * math.sqrt(angle_rad):
            self.yaw_rad += sigma_rad * gauss()
        self.velocity = advance(ZERO, turned(vehicle.velocity, self.yaw_rad), drift.scale)

    def jump(self, shift: Vector, turn_rad: float) -> None:
        self.position = advance(self.position, shift, 1)
        self.velocity = turned(self.velocity, turn_rad)
        self.yaw_rad += turn_rad
        self.resets += 1
