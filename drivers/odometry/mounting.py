"""From a sensor's pose in its own conventions to the body's pose with z up."""

import math
from collections import deque

import numpy as np

from lampyrid.drivers.odometry.sample import Sample
from lampyrid.geometry import Quaternion, Vector, quaternion_from_rotation
from lampyrid.quaternions import advance, from_euler, inverse, multiply, rotate
from lampyrid.runtime.config.odometry import OdometryConfig

_DIRECTIONS = {
    "f": (1, 0, 0),
    "b": (-1, 0, 0),
    "l": (0, 1, 0),
    "r": (0, -1, 0),
    "u": (0, 0, 1),
    "d": (0, 0, -1),
}
_ROLL_TO_Z_UP_DEG = {"z": 0, "-z": 180, "y": 90, "-y": -90}
_DIFFERENCE_S = 0.1
"""Long enough to quieten a few millimetres of noise, short enough to follow a manoeuvre."""


class Mounting:
    def __init__(self, config: OdometryConfig) -> None:
        axes = np.array([_DIRECTIONS[letter] for letter in config.sensor_axes], dtype=float).T
        turn = from_euler(*map(math.radians, config.sensor_rpy_deg))
        self._sensor_from_body = inverse(multiply(turn, quaternion_from_rotation(axes)))
        self._upright = from_euler(math.radians(_ROLL_TO_Z_UP_DEG[config.up_axis]), 0.0, 0.0)
        self._lever = config.sensor_position_m
        self._velocity_in_sensor = config.velocity_frame == "sensor"

    def upright(self, sample: Sample) -> Sample:
        """The body's orientation, but still the position and velocity of the sensor."""
        sensor = multiply(self._upright, sample.orientation)
        velocity = sample.velocity
        if velocity is not None:
            velocity = rotate(sensor if self._velocity_in_sensor else self._upright, velocity)
        return sample._replace(
            position=rotate(self._upright, sample.position),
            orientation=multiply(sensor, self._sensor_from_body),
            velocity=velocity,
        )

    def lever(self, orientation: Quaternion) -> Vector:
        """From the vehicle's centre to the sensor, in the world."""
        return rotate(orientation, self._lever)


class Centre:
    """The position and velocity of the vehicle's centre, through one epoch of upright samples."""

    def __init__(self, mounting: Mounting) -> None:
        self._mounting = mounting
        self._recent: deque[tuple[float, Vector, Vector]] = deque()

    def add(self, sample: Sample) -> tuple[Vector, Vector | None]:
        """The velocity is None for a first sample that brings none."""
        lever = self._mounting.lever(sample.orientation)
        position = advance(sample.position, lever, -1)
        self._recent.append((sample.time, position, lever))
        while len(self._recent) > 2 and sample.time - self._recent[1][0] >= _DIFFERENCE_S:
            self._recent.popleft()
        then, position_then, lever_then = self._recent[0]
        if then == sample.time:
            return position, sample.velocity
        rate = 1 / (sample.time - then)
        if sample.velocity is None:
            return position, advance((0.0, 0.0, 0.0), advance(position, position_then, -1), rate)
        return position, advance(sample.velocity, advance(lever, lever_then, -1), -rate)
