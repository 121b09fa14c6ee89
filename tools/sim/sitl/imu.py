"""A consumer-grade MEMS IMU: white noise, and biases that wander."""

import math

import numpy as np

from lampyrid.tools.sim.sitl.airframe import Airframe

# Each has three values for the accelerometer, in m/s², then three for the gyro, in rad/s.
_DENSITY = np.repeat([4e-3, 3e-4], 3)  # Of the white noise, a root hertz.
_WALK = np.repeat([2e-3, 4e-5], 3)  # Of the bias, a root second.
_FIRST_BIAS = np.repeat([0.03, 1e-3], 3)  # What a calibration leaves.
_BLOCK = 500  # Samples that are drawn at once, for speed.


class Imu:
    def __init__(self, step_s: float, rng: np.random.Generator) -> None:
        self._root_step = math.sqrt(step_s)
        self._rng = rng
        self._bias = rng.normal(0, _FIRST_BIAS)
        self._errors: list[list[float]] = []

    def read(self, airframe: Airframe) -> tuple[float, float, float, float, float, float]:
        """The specific force and the rates, in forward-right-down axes."""
        if not self._errors:
            noise, steps = self._rng.standard_normal((2, _BLOCK, 6))
            biases = self._bias + np.cumsum(steps * _WALK * self._root_step, axis=0)
            self._bias = biases[-1]
            self._errors = (biases + noise * _DENSITY / self._root_step)[::-1].tolist()
        ex, ey, ez, ep, eq, er = self._errors.pop()
        (x, y, z), (p, q, r) = airframe.specific_force, airframe.rates
        return x + ex, ey - y, ez - z, p + ep, eq - q, er - r
