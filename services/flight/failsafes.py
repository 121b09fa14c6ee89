"""The failsafes of the flight-controller link, in one table. The worst action wins."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple, TypeAlias

from lampyrid.runtime.config.autopilot import FailsafeConfig


class Response(IntEnum):
    NONE = 0
    FINISH = 1
    """Fly the accepted path, which ends at rest, and hover."""
    HOLD = 2
    """Drop the path, brake and hover. Accept no other."""
    LAND = 3


class Facts(NamedTuple):
    orders_age_s: float = 0.0
    odometry_age_s: float = 0.0
    """Since both the odometry and the autopilot's estimate were last valid."""
    resting_s: float = 0.0
    """Since the setpoint came to rest; negative until it does."""
    frame_jumped: bool = False
    tracking_error_m: float = 0.0
    battery: float | None = None
    battery_v: float | None = None


Test: TypeAlias = Callable[[Facts, FailsafeConfig], bool]


@dataclass(frozen=True)
class Rule:
    name: str
    response: Response
    trigger: Test
    clears: Test
    lasting_s: float = 0.0
    """How long the trigger must hold."""


def battery_low(facts: Facts, config: FailsafeConfig) -> bool:
    return (facts.battery is not None and facts.battery < config.min_battery) or (
        facts.battery_v is not None and facts.battery_v < config.min_battery_v
    )


def _on_the_ground(facts: Facts, config: FailsafeConfig) -> bool:
    """Never within a flight: each flight has its own `Failsafes`."""
    return False


RULES = (
    Rule(
        "no orders",
        Response.FINISH,
        trigger=lambda facts, config: facts.orders_age_s > config.orders_timeout_s,
        clears=lambda facts, config: facts.orders_age_s <= config.orders_timeout_s,
    ),
    Rule(
        "no odometry",
        Response.HOLD,
        trigger=lambda facts, config: facts.odometry_age_s > config.odometry_timeout_s,
        clears=lambda facts, config: facts.odometry_age_s <= config.odometry_timeout_s,
    ),
    Rule(
        "odometry reset",
        Response.HOLD,
        trigger=lambda facts, _: facts.frame_jumped,
        clears=lambda facts, _: facts.resting_s >= 0,
    ),
    Rule(
        "tracking error",
        Response.HOLD,
        trigger=lambda facts, config: facts.tracking_error_m > config.max_tracking_error_m,
        clears=lambda facts, config: (
            facts.resting_s >= 0 and facts.tracking_error_m < config.max_tracking_error_m / 2
        ),
    ),
    Rule(
        "no orders for too long",
        Response.LAND,
        trigger=lambda facts, config: (
            min(facts.orders_age_s - config.orders_timeout_s, facts.resting_s)
            > config.orders_land_after_s
        ),
        clears=_on_the_ground,
    ),
    Rule(
        "no odometry for too long",
        Response.LAND,
        trigger=lambda facts, config: (
            facts.odometry_age_s > config.odometry_timeout_s + config.odometry_land_after_s
        ),
        clears=_on_the_ground,
    ),
    Rule(
        "can't hold its position",
        Response.LAND,
        trigger=lambda facts, config: facts.tracking_error_m > config.max_tracking_error_m,
        clears=_on_the_ground,
        lasting_s=2.0,
    ),
    # The delay rides out the voltage sag of a manoeuvre.
    Rule("low battery", Response.LAND, trigger=battery_low, clears=_on_the_ground, lasting_s=2.0),
)


class Failsafes:
    def __init__(self, config: FailsafeConfig) -> None:
        self.response = Response.NONE
        self.name = ""
        self._config = config
        self._triggered_at: dict[str, float] = {}
        self._active: set[str] = set()

    def update(self, now: float, facts: Facts) -> None:
        self.response, self.name = Response.NONE, ""
        for rule in RULES:
            if rule.trigger(facts, self._config):
                if now - self._triggered_at.setdefault(rule.name, now) >= rule.lasting_s:
                    self._active.add(rule.name)
            else:
                self._triggered_at.pop(rule.name, None)
                if rule.name in self._active and rule.clears(facts, self._config):
                    self._active.remove(rule.name)
            if rule.name in self._active and rule.response > self.response:
                self.response, self.name = rule.response, rule.name
