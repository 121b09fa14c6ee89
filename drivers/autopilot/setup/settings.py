"""The terms in which each firmware's table of parameters is written, and how it is judged."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Self

from lampyrid.runtime.config.autopilot import AutopilotConfig, FailsafeConfig
from lampyrid.settings.planning import PlannerSettings

GRAVITY_M_S2 = 9.81
HEADROOM = 1.25
"""What `lampyrid params` leaves above the planner's limits, for correcting errors."""


@dataclass(frozen=True)
class Demands:
    """What a drone's configuration asks of its autopilot."""

    forwards_vision: bool
    speed_m_s: float
    vertical_speed_m_s: float
    acceleration_m_s2: float

    @classmethod
    def of(
        cls, autopilot: AutopilotConfig, failsafe: FailsafeConfig, planner: PlannerSettings
    ) -> Self:
        limits, (low_m, high_m) = planner.limits, planner.height_band_m
        # The top speed of a climb through the whole height band, from rest to rest.
        vertical_m_s = min(limits.speed, math.sqrt(limits.acceleration * (high_m - low_m)))
        acceleration = max(limits.acceleration, failsafe.braking_m_s2)
        return cls(autopilot.forward_odometry, limits.speed, vertical_m_s, acceleration)

    @property
    def tilt_deg(self) -> float:
        """For the acceleration, with as much again by half for drag and wind."""
        return math.degrees(math.atan(1.5 * self.acceleration_m_s2 / GRAVITY_M_S2))


@dataclass
class Found:
    """What has been learnt of one autopilot. `values` go by each setting's first name and unit."""

    system: int
    values: dict[str, float] = field(default_factory=dict)
    names: dict[str, str] = field(default_factory=dict)
    """What this firmware calls each of them."""
    has_gps: bool = False
    has_origin: bool = False
    shares_system: bool = False
    """Another device, such as a gimbal, sends heartbeats under the vehicle's system id."""

    def has_bits(self, name: str, mask: int) -> bool:
        return bool(int(self.values.get(name, 0)) & mask)


class Check(NamedTuple):
    """`wanted` may hold `{}` for `bound`, which is then shown in the firmware's own unit."""

    passes: Callable[[float, Found], bool]
    wanted: str
    bound: float = math.nan


@dataclass(frozen=True)
class Setting:
    """One parameter. With no `check` it is only advised, and with no `value` only read.

    `value` is what `lampyrid params` writes. It is an int where the firmware's type is one.
    """

    name: str
    value: float | None
    reason: str = ""
    check: Check | None = None
    when: Callable[[Found], bool] = lambda _: True
    """Whether the check applies."""
    renamed: Mapping[str, float] = field(default_factory=dict)
    """Its names in other releases, each with the size of its unit there in the first one's."""
    optional: bool = False
    """Some releases or builds don't have it."""

    @property
    def units(self) -> Mapping[str, float]:
        return {self.name: 1, **self.renamed}

    def fault(self, found: Found) -> str:
        """What to change; empty if nothing."""
        value, check = found.values.get(self.name), self.check
        if value is None or check is None or not self.when(found) or check.passes(value, found):
            return ""
        name = found.names[self.name]
        unit = self.units[name]
        return (
            f"{name} to {check.wanted.format(f'{check.bound / unit:.4g}')} (it is {value / unit:g})"
        )


class Coast(NamedTuple):
    """What a vehicle does once its companion computer has died. Times count from then."""

    margin_m: float
    """How far it may stray from the path and its run-on, while it knows its position."""
    descends_after_s: float
    descent_m_s: float
    knows_position_s: float = math.inf


def at_least(bound: float) -> Check:
    # Parameters are 32-bit floats, and people round.
    return Check(lambda value, _: value >= 0.999 * bound, "{} or more", bound)


def at_most(bound: float) -> Check:
    return Check(lambda value, _: value <= 1.001 * bound, "{} or less", bound)


def one_of(allowed: Iterable[int], wanted: str) -> Check:
    values = frozenset(allowed)
    return Check(lambda value, _: value in values, wanted)


def anything_but(refused: int, wanted: str) -> Check:
    return Check(lambda value, _: value != refused, wanted)


def values_of(settings: Iterable[Setting], *, every_name: bool = False) -> dict[str, float]:
    """What `lampyrid params` writes. A ground station skips the names that a vehicle lacks."""
    values = {}
    for setting in settings:
        if setting.value is not None:
            values[setting.name] = setting.value
            for name, unit in setting.renamed.items() if every_name else ():
                values[name] = setting.value if unit == 1 else setting.value / unit
    return values
