"""Gathers a drone's measurements into reports for the host."""

import math
from collections import deque

from lampyrid.runtime.messages.base import Message
from lampyrid.runtime.messages.flight import FlightState
from lampyrid.runtime.messages.odometry import Odometry
from lampyrid.runtime.messages.report import Report
from lampyrid.runtime.messages.vision import Bearing, Bearings

ODOMETRY_STEP_S = 0.03  # Closer samples would add traffic and no accuracy.
FLIGHT_STATE_LIFE_S = 1.0
# What is kept while there is no host: a few seconds.
MAX_ODOMETRY, MAX_BEARINGS = 100, 1000


class ReportBuffer:
    def __init__(self, drone: int) -> None:
        self._drone = drone
        self._odometry: deque[Odometry] = deque(maxlen=MAX_ODOMETRY)
        self._bearings: deque[Bearing] = deque(maxlen=MAX_BEARINGS)
        self._kept: Odometry | None = None
        self._flight: FlightState | None = None
        self._flight_at = -math.inf

    def add(self, now: float, message: Message) -> None:
        match message:
            case Odometry() if self._is_news(message):
                self._kept = message
                self._odometry.append(message)
            case Bearings():
                self._bearings.extend(message.seen)
            case FlightState():
                self._flight, self._flight_at = message, now

    def take(self, now: float) -> Report:
        flight = self._flight if now - self._flight_at < FLIGHT_STATE_LIFE_S else None
        report = Report(self._drone, tuple(self._odometry), tuple(self._bearings), flight)
        self._odometry.clear()
        self._bearings.clear()
        return report

    def _is_news(self, odometry: Odometry) -> bool:
        kept = self._kept
        return (
            kept is None
            or (odometry.epoch, odometry.valid) != (kept.epoch, kept.valid)
            or abs(odometry.time - kept.time) >= ODOMETRY_STEP_S
        )
