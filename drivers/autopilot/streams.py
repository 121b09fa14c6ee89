"""Asks for the message streams, measures what comes, and asks again for what doesn't.

A reboot forgets the rates, and a ground station on the same port may overwrite them.
"""

import math
from collections import Counter, deque

from lampyrid.drivers.autopilot.codec import mavlink
from lampyrid.drivers.autopilot.commands import Command, Commands, Request
from lampyrid.drivers.autopilot.firmware import Firmware

_WINDOW_S = 1.0  # Over which the rates are counted.
_ENOUGH = 0.5  # A stream below this share of its rate is asked for again.
_CHANGES_HZ = 25  # The most that a stream of changes may send. A switch is never flicked faster.
_OFF = -1  # The interval that stops a stream.


class Streams:
    def __init__(self, commands: Commands, firmware: Firmware, pose_hz: int) -> None:
        self._commands = commands
        self._pose_stream = firmware.pose_streams[-1]
        self._rates_hz = dict.fromkeys(firmware.pose_streams, pose_hz)
        self._rates_hz |= firmware.status_streams_hz
        self._asked_hz = self._rates_hz | dict.fromkeys(firmware.change_streams, _CHANGES_HZ)
        self._queue = deque([*firmware.unused_streams, *self._asked_hz])
        self._request: Request | None = None
        self._counts: Counter[int] = Counter()
        self._counting_since = math.inf
        self._pose_rates_hz: deque[float] = deque(maxlen=2)

    @property
    def pose_hz(self) -> float | None:
        """The better of the last two measurements, or None before the first."""
        return max(self._pose_rates_hz, default=None)

    def count(self, number: int) -> None:
        self._counts[number] += 1

    def poll(self, now: float) -> None:
        if self._request is not None and self._request.ended is None:
            return
        if self._queue:
            number = self._queue.popleft()
            interval_us = (
                1000 * (1000 // self._asked_hz[number]) if number in self._asked_hz else _OFF
            )
            command = Command(mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, (number, interval_us))
            self._request = self._commands.submit(command)
        elif self._request is not None:
            self._request = None
            self._start_counting(now)
        elif (elapsed := now - self._counting_since) >= _WINDOW_S:
            self._pose_rates_hz.append(self._counts[self._pose_stream] / elapsed)
            for number, rate_hz in self._rates_hz.items():
                if self._counts[number] < int(_ENOUGH * rate_hz * elapsed):
                    self._queue.append(number)
            self._start_counting(now)

    def _start_counting(self, now: float) -> None:
        self._counts.clear()
        self._counting_since = now
