"""Watches that a landing goes straight down."""

import math

from lampyrid.geometry import Vector
from lampyrid.runtime.messages.odometry import Odometry

SLIDE_M = 0.75  # Gusts move a landing drone by half of this. The others keep at least 1 m clear.


class LandingWatch:
    """Judges by the odometry, which sees a slide that the autopilot's own estimate may hide."""

    def __init__(self) -> None:
        self._farthest_m = self._earlier_m = 0.0
        self._start: tuple[int, Vector] | None = None

    @property
    def warning(self) -> str:
        slid = self._farthest_m > SLIDE_M
        return f"it slid {self._farthest_m:.1f} m sideways while landing" if slid else ""

    def follow(self, odometry: Odometry) -> None:
        if not odometry.valid:
            return
        if self._start is None or self._start[0] != odometry.epoch:
            self._start, self._earlier_m = (odometry.epoch, odometry.position), self._farthest_m
        aside_m = math.dist(self._start[1][:2], odometry.position[:2])
        self._farthest_m = max(self._farthest_m, self._earlier_m + aside_m)
