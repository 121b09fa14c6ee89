"""Blinks this drone's pattern."""

import bisect
import logging
import math
from collections.abc import Iterable
from contextlib import suppress
from itertools import accumulate
from pathlib import Path

from lampyrid.drivers.led.device import Led
from lampyrid.drivers.led.sysfs import KernelLed, PwmLed
from lampyrid.errors import InputError
from lampyrid.runtime.config.drone import DroneConfig
from lampyrid.runtime.config.vision import BlinkConfig
from lampyrid.runtime.messages.base import Message
from lampyrid.runtime.messages.health import LedFault
from lampyrid.runtime.service import Service
from lampyrid.vision.blink import pattern_for

_RETRY_S = 1.0  # Between tries of a failed LED. Each one reports the fault again.
# Keeps rounding from putting a tick at an edge just before that edge.
_EDGE_MARGIN_S = 1e-6

_log = logging.getLogger(__name__)


class LedService(Service):
    """Leaves the timing to the device if it can keep it.

    Otherwise the level is a function of the clock alone, so a late tick spoils one edge and no
    more, and a restarted service carries on in phase.
    """

    def __init__(self, drone: int, blink: BlinkConfig, led: Led | None) -> None:
        self._led = led
        self._pattern = pattern_for(drone, blink.scheme, blink.frame_rate_hz)
        self._levels = [lit for lit, _ in self._pattern.runs()]
        self._edges_s = [ms / 1000 for ms in accumulate(ms for _, ms in self._pattern.runs())]
        self._is_switching = False
        self._has_failed = False

    def tick(self, now: float) -> Iterable[Message]:
        self.wake_at = math.inf
        if self._led is None:
            self.wake_at = now + _RETRY_S
            return (LedFault("no LED is configured"),)
        try:
            self._is_switching = self._is_switching or not self._led.play(self._pattern)
            if self._is_switching:
                self._switch(self._led, now)
            self._has_failed = False
        except OSError as error:
            if not self._has_failed:
                _log.error("The LED can't be driven, so no team-mate sees this drone: %s", error)
            self._is_switching, self._has_failed, self.wake_at = False, True, now + _RETRY_S
            return (LedFault(f"the LED can't be driven: {error}"),)
        return ()

    def close(self) -> None:
        if self._led is not None:
            with suppress(OSError):
                self._led.close()

    def _switch(self, led: Led, now: float) -> None:
        phase = (now + _EDGE_MARGIN_S) % self._pattern.period_s
        run = bisect.bisect(self._edges_s, phase)
        led.set(self._levels[run])
        self.wake_at = now + _EDGE_MARGIN_S + self._edges_s[run] - phase


def create(config: DroneConfig) -> Service:
    settings = config.led
    led: Led | None = None
    if settings.path is None:
        _log.warning("No LED is configured, so no team-mate sees this drone.")
    elif settings.line is not None:
        from lampyrid.drivers.led.gpio import GpioLed

        led = GpioLed(settings.path, settings.line, settings.active_low)
    else:
        kind = KernelLed if settings.driver == "kernel" else PwmLed
        try:
            led = kind(Path(settings.path), settings.active_low)
        except OSError as error:
            raise InputError(f"{settings.path}: {error.strerror}. Check `led.path`.") from None
    return LedService(config.id, config.blink, led)
