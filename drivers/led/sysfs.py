"""LEDs that are driven through sysfs. The kernel keeps the time wherever it can do so precisely."""

import logging
import os
import re
import time
from contextlib import suppress
from pathlib import Path

from lampyrid.errors import InputError
from lampyrid.vision.blink import Pattern

# Far shorter than an exposure, and within the reach of any PWM controller.
_CARRIER_NS = 50_000
_UDEV_TIMEOUT_S = 1.0  # For udev to open a new file to the gpio group. The watchdog allows 3 s.

PATTERN_MODULE = "ledtrig-pattern"
"""The kernel module that plays a pattern. Debian does not load it unasked."""

log = logging.getLogger(__name__)


class KernelLed:
    """A folder of /sys/class/leds.

    Only the pattern trigger's `hr_pattern` is used. Its plain `pattern` counts in jiffies, and
    would stretch every step by up to 10 ms.
    """

    def __init__(self, folder: Path, active_low: bool = False) -> None:
        self._folder = folder
        try:
            full = int((folder / "max_brightness").read_text())
        except (FileNotFoundError, ValueError):
            raise InputError(f"{folder} is not an LED. Give a folder of /sys/class/leds.") from None
        self._has_warned = False
        listing = folder / "trigger"
        self._triggers = re.findall(r"[^][\s]+", listing.read_text()) if listing.exists() else []
        self._levels = {True: 0, False: full} if active_low else {True: full, False: 0}

    def play(self, pattern: Pattern) -> bool:
        if "pattern" in self._triggers:
            _write(self._folder / "trigger", "pattern")
            precise = self._folder / "hr_pattern"
            if precise.exists() and _becomes_writable(precise):
                # The kernel fades from each step to the next, unless a step of no length follows.
                levels = [(self._levels[lit], ms) for lit, ms in pattern.runs()]
                steps = " ".join(f"{level} {ms} {level} 0" for level, ms in levels)
                _write(precise, steps)
                return True
        elif not self._has_warned:
            self._has_warned = True
            log.warning(
                "The kernel has no pattern trigger, so the service times the LED, less evenly. "
                "Run `modprobe %s`.",
                PATTERN_MODULE,
            )
        self._stop_trigger()
        return False

    def set(self, lit: bool) -> None:
        _write(self._folder / "brightness", self._levels[lit])

    def close(self) -> None:
        self._stop_trigger()
        self.set(False)

    def _stop_trigger(self) -> None:
        if self._triggers:
            _write(self._folder / "trigger", "none")


class PwmLed:
    """A channel such as /sys/class/pwm/pwmchip0/pwm1, which is exported if need be."""

    def __init__(self, folder: Path, active_low: bool = False) -> None:
        self._folder = folder
        channel = re.fullmatch(r"pwm([0-9]+)", folder.name)
        if not channel or not (folder.parent / "export").exists():
            raise InputError(
                f"{folder} is not a PWM channel. Give one like /sys/class/pwm/pwmchip0/pwm0."
            )
        if not folder.exists():
            _write(folder.parent / "export", channel[1])
            _becomes_writable(folder / "enable")
        self._is_full_duty_dark = active_low != self._stays_inversed()

    def play(self, pattern: Pattern) -> bool:
        """The hardware plays a square wave by itself. A code switches its duty between extremes."""
        if pattern.bits == (True, False):
            try:
                self._start(2 * pattern.bit_ms * 10**6, pattern.bit_ms * 10**6)
            except OSError:
                pass  # Some controllers can't run this slowly.
            else:
                return True
        self._start(_CARRIER_NS, _CARRIER_NS * self._is_full_duty_dark)
        return False

    def set(self, lit: bool) -> None:
        _write(self._folder / "duty_cycle", _CARRIER_NS * (lit != self._is_full_duty_dark))

    def close(self) -> None:
        # Left enabled: the level of a disabled channel is up to the controller.
        self._start(_CARRIER_NS, _CARRIER_NS * self._is_full_duty_dark)

    def _stays_inversed(self) -> bool:
        """Sets the normal polarity, if the controller has it. Rockchip's start inversed."""
        polarity = self._folder / "polarity"
        if not polarity.exists() or polarity.read_text().strip() != "inversed":
            return False
        # The kernel takes no change while the period is zero, and some take none while enabled.
        with suppress(OSError):
            self._set_period(_CARRIER_NS)
            _write(self._folder / "enable", 0)
            _write(polarity, "normal")
        return polarity.read_text().strip() == "inversed"

    def _start(self, period_ns: int, duty_ns: int) -> None:
        self._set_period(period_ns)
        _write(self._folder / "duty_cycle", duty_ns)
        _write(self._folder / "enable", 1)

    def _set_period(self, period_ns: int) -> None:
        # The kernel refuses a duty above the period, and any duty while the period is still zero.
        if int((self._folder / "duty_cycle").read_text()):
            _write(self._folder / "duty_cycle", 0)
        _write(self._folder / "period", period_ns)


def _becomes_writable(attribute: Path) -> bool:
    """udev takes a moment to open a new file to this user."""
    deadline = time.monotonic() + _UDEV_TIMEOUT_S
    while not (writable := os.access(attribute, os.W_OK)) and time.monotonic() < deadline:
        time.sleep(0.01)
    return writable


def _write(attribute: Path, value: object) -> None:
    attribute.write_text(f"{value}\n")
