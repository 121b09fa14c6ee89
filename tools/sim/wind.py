"""The air's velocity at one vehicle: a steady wind, and gusts on top of it."""

import math
import random

from lampyrid.geometry import Vector

_GUST_S = 2.0  # Correlation time: eddies about 6 m long, as at a few metres' height, in 3 m/s.
_VERTICAL_SHARE = 0.5  # The ground damps vertical gusts to about half of the horizontal ones.
_STEP_S = 0.05  # Far shorter than a vehicle takes to answer a gust.


class Wind:
    """In the world frame. Gusts are a Gauss-Markov process with a sigma of `gust_m_s` an axis."""

    def __init__(
        self,
        mean_m_s: float = 0.0,
        gust_m_s: float = 0.0,
        direction_rad: float = 0.0,
        seed: int = 0,
    ) -> None:
        self._mean = mean_m_s * math.cos(direction_rad), mean_m_s * math.sin(direction_rad), 0.0
        self._sigmas = gust_m_s, gust_m_s, _VERTICAL_SHARE * gust_m_s
        self._rng = random.Random(seed)
        self._gust = [self._rng.gauss(0, sigma) for sigma in self._sigmas]
        self._velocity: Vector = self._mean
        self._left_s = 0.0 if gust_m_s else math.inf

    def step(self, step_s: float) -> Vector:
        self._left_s -= step_s
        if self._left_s <= 0:
            self._left_s += _STEP_S
            kept = math.exp(-_STEP_S / _GUST_S)
            x, y, z = self._gust = [
                kept * gust + self._rng.gauss(0, sigma * math.sqrt(1 - kept**2))
                for gust, sigma in zip(self._gust, self._sigmas, strict=True)
            ]
            self._velocity = self._mean[0] + x, self._mean[1] + y, z
        return self._velocity
