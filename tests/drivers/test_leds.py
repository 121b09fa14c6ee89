import gpiod
import numpy as np
import pytest

from lampyrid.drivers.led import sysfs
from lampyrid.drivers.led.gpio import GpioLed
from lampyrid.drivers.led.sysfs import KernelLed, PwmLed
from lampyrid.errors import InputError
from lampyrid.runtime.config.vision import BlinkConfig, LedConfig
from lampyrid.services.led import LedService
from lampyrid.vision.blink import pattern_for
from tests.drivers.strict_devices import GpioChip, LedClassDevice, PwmChip

DRONE = 5


@pytest.fixture
def attach(tmp_path, monkeypatch):
    """Makes a simulated device and the real driver for it."""

    def make(kind, active_low=False, **options):
        if kind is GpioChip:
            device = GpioChip()
            monkeypatch.setattr(gpiod, "request_lines", device.request_lines)
            return device, GpioLed("gpiochip0", 17, active_low)
        device = kind(tmp_path / "device", **options)
        monkeypatch.setattr(sysfs, "_write", device.write)
        if kind is PwmChip:
            return device, PwmLed(device.folder / "pwm1", active_low)
        return device, KernelLed(device.folder, active_low)

    return make


def shown_bits(service, device, pattern, start=0):
    """The level in the middle of each of 48 bits, with every tick 2 ms late, and the ticks."""
    bit_s, levels, ticks = pattern.bit_ms / 1000, [], 0
    for bit in range(start, start + 48):
        while service.wake_at < (bit + 0.5) * bit_s:
            service.tick(max(service.wake_at, bit * bit_s) + 0.002)
            ticks += 1
        levels.append(device.level((bit + 0.5) * bit_s))
    return levels, ticks


@pytest.mark.parametrize("active_low", [False, True])
@pytest.mark.parametrize("scheme", ["code", "frequency"])
@pytest.mark.parametrize(
    ("kind", "options", "timed_by_device"),
    [
        (GpioChip, {}, ()),
        (LedClassDevice, {}, ("code", "frequency")),
        (LedClassDevice, {"has_hr_pattern": False}, ()),
        (LedClassDevice, {"triggers": ("heartbeat",)}, ()),
        (PwmChip, {}, ("frequency",)),
        (PwmChip, {"longest_period_ns": 10**6}, ()),
        (PwmChip, {"polarities": ("inversed", "normal")}, ("frequency",)),
        (PwmChip, {"polarities": ("inversed",)}, ("frequency",)),
    ],
)
def test_the_pattern_is_shown_and_the_led_is_left_dark(
    attach, kind, options, timed_by_device, scheme, active_low
):
    device, led = attach(kind, active_low, **options)
    service, pattern = LedService(DRONE, BlinkConfig(scheme), led), pattern_for(DRONE, scheme, 60)
    levels, ticks = shown_bits(service, device, pattern)
    expected = np.resize(pattern.bits, 48) != active_low
    # A square wave that the hardware times may start in either phase.
    assert levels == expected.tolist() or (scheme == "frequency" and levels == (~expected).tolist())
    assert (ticks == 1) == (scheme in timed_by_device)
    service.close()
    assert {device.level(time) for time in np.linspace(0, 1, 97)} == {active_low}


def test_deadlines_are_absolute_so_a_stall_or_a_restart_keeps_the_phase(attach):
    device, led = attach(GpioChip)
    service, pattern = LedService(DRONE, BlinkConfig(), led), pattern_for(DRONE, "code", 60)
    shown_bits(service, device, pattern)
    days_later = 24 * 10**6 + 7
    for blinker in (service, LedService(DRONE, BlinkConfig(), led)):
        levels, _ = shown_bits(blinker, device, pattern, days_later)
        assert levels == np.resize(np.roll(pattern.bits, -7), 48).tolist()


def test_a_failing_led_is_reported_once_and_retried(attach, caplog):
    device, led = attach(LedClassDevice)
    service, device.is_gone = LedService(DRONE, BlinkConfig(), led), True
    service.tick(0)
    service.tick(service.wake_at)
    assert len(caplog.messages) == 1
    device.is_gone = False
    service.tick(service.wake_at)
    assert device.steps is not None


def test_a_pwm_channel_that_an_earlier_run_left_slow_is_taken_over(attach):
    device, led = attach(PwmChip)
    led.play(pattern_for(DRONE, "frequency", 60))
    again = PwmLed(device.folder / "pwm1")
    assert not again.play(pattern_for(DRONE, "code", 60))
    again.set(True)
    assert device.state["duty_cycle"] == device.state["period"]


def test_a_pwm_channel_is_given_the_normal_polarity(attach):
    device, _ = attach(PwmChip, polarities=("inversed", "normal"))
    assert device.polarity == "normal"


def test_a_missing_pattern_trigger_names_its_module(attach, caplog):
    _, led = attach(LedClassDevice, triggers=("heartbeat",))
    assert not led.play(pattern_for(DRONE, "code", 60))
    assert "modprobe ledtrig-pattern" in caplog.text


def test_a_gpio_line_is_held_until_closed(attach):
    _, led = attach(GpioChip)
    with pytest.raises(InputError, match="busy"):
        GpioLed("gpiochip0", 17)
    led.close()
    with pytest.raises(InputError, match="out of range"):
        GpioLed("gpiochip0", 99)


@pytest.mark.parametrize(
    ("driver", "cause"),
    [
        (KernelLed, "not an LED"),
        (PwmLed, "not a PWM channel"),
        (lambda path: GpioLed(str(path / "gpiochip9"), 1), "gpioinfo"),
    ],
)
def test_a_wrong_path_is_refused(driver, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        driver(tmp_path)


@pytest.mark.parametrize("table", [{"driver": "pwm"}, {"driver": "gpio", "path": "chip"}])
def test_half_an_led_table_is_refused(table):
    with pytest.raises(InputError, match="give"):
        LedConfig(**table)
