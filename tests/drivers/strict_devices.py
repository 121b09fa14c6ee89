"""Devices that refuse, clamp and reset as the kernel's do."""

import errno
import os

import numpy as np
from gpiod.line import Direction, Value


def refuse(code):
    raise OSError(code, os.strerror(code))


class LedClassDevice:
    """A folder of /sys/class/leds. The pattern trigger's files exist only while it is active."""

    def __init__(self, folder, triggers=("timer", "pattern"), has_hr_pattern=True):
        self.folder, self.triggers, self.has_hr_pattern = (
            folder,
            ("none", *triggers),
            has_hr_pattern,
        )
        self.brightness, self.steps, self.is_gone = 0, None, False
        folder.mkdir()
        (folder / "max_brightness").write_text("200\n")
        self.select(triggers[0])

    def select(self, trigger):
        self.trigger, self.steps = trigger, None
        names = (f"[{name}]" if name == trigger else name for name in self.triggers)
        (self.folder / "trigger").write_text(" ".join(names) + "\n")
        (self.folder / "hr_pattern").unlink(missing_ok=True)
        if trigger == "pattern" and self.has_hr_pattern:
            (self.folder / "hr_pattern").touch()

    def write(self, attribute, value):
        if self.is_gone:
            refuse(errno.ENODEV)
        if attribute.name == "trigger" and value in self.triggers:
            self.select(value)
        elif attribute.name == "brightness":
            assert self.trigger == "none", "the trigger would go on driving the LED"
            self.brightness = min(int(value), 200)
        elif attribute.name == "hr_pattern" and attribute.exists():
            self.steps = np.array(value.split(), int).reshape(-1, 2)
            if len(self.steps) < 2 or self.steps[:, 0].max() > 200:
                refuse(errno.EINVAL)
        else:
            refuse(errno.EINVAL)

    def level(self, time):
        """The kernel fades from each step to the next."""
        if self.steps is None:
            return self.brightness / 200
        levels, ms = self.steps.T
        times = np.concatenate([[0], np.cumsum(ms)])
        return np.interp(1000 * time % times[-1], times, [*levels, levels[0]]) / 200


class PwmChip:
    def __init__(self, folder, longest_period_ns=10**9, polarities=("normal",)):
        """A channel starts with the first of the `polarities` that its controller has."""
        self.polarities, self.polarity = polarities, polarities[0]
        self.folder, self.longest_period_ns = folder, longest_period_ns
        self.state = None
        folder.mkdir()
        (folder / "export").touch()

    def write(self, attribute, value):
        if attribute.name == "export":
            if self.state:
                refuse(errno.EBUSY)
            state, channel = (
                {"period": 0, "duty_cycle": 0, "enable": 0},
                self.folder / f"pwm{value}",
            )
            channel.mkdir()
        elif attribute.name == "polarity":
            state, channel = self.state, attribute.parent
            if not state["period"] or value not in self.polarities:
                refuse(errno.EINVAL)
            if state["enable"]:
                refuse(errno.EBUSY)
            self.polarity = value
        else:
            state, channel = self.state | {attribute.name: int(value)}, attribute.parent
            if not 0 < state["period"] <= self.longest_period_ns:
                refuse(errno.EINVAL)
            if state["duty_cycle"] > state["period"]:
                refuse(errno.EINVAL)
        self.state = state
        for name, number in (*state.items(), ("polarity", self.polarity)):
            (channel / name).write_text(f"{number}\n")

    def level(self, time):
        period, duty, enabled = self.state.values()
        return float(enabled and (1e9 * time % period < duty) == (self.polarity == "normal"))


class GpioChip:
    """Stands in for `gpiod.request_lines` and for the request that it returns."""

    def __init__(self):
        self.held, self.is_high = {}, None

    def request_lines(self, path, config, consumer=None):
        if self.held:
            refuse(errno.EBUSY)
        if max(config) >= 28:
            raise ValueError("line offset out of range")
        self.held = config
        for line, settings in config.items():
            self.set_value(line, settings.output_value)
        return self

    def set_value(self, line, value):
        settings = self.held[line]
        if settings.direction is not Direction.OUTPUT:
            refuse(errno.EPERM)
        assert isinstance(value, Value)
        self.is_high = (value is Value.ACTIVE) != settings.active_low

    def release(self):
        self.held = {}

    def level(self, time):
        return float(self.is_high)
