"""The failsafes, in one table. The worst action wins. docs/failsafes.md describes each rule."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple, TypeAlias

from lampyrid.runtime.config.autopilot import FailsafeConfig

GEOFENCE_MARGIN_M = 1.0
"""Paths are refused at the fence itself. This leaves room for tracking one that runs along it."""
STEADY_S = 2.0
"""Resets that come closer together leave no time to brake and take up a new path."""


class Response(IntEnum):
    NONE = 0
    FINISH = 1
    """Fly the accepted path, which ends at rest, and hover."""
    RETIRE = 2
    """Fly the accepted path, accept no other, and land at its end. Team-mates' paths were checked
    against that one, so this is safer than stopping on the way."""
    HOLD = 3
    """Drop the path, brake and hover. Accept no other."""
    LAND = 4
    """Brake and land."""


class Facts(NamedTuple):
    orders_age_s: float = 0.0
    unlocalized_s: float = 0.0
    """For how long the host has said that it has no usable estimate of this drone."""
    was_localized: bool = False
    lacks_plan: bool = False
    service_silence_s: float = 0.0
    odometry_age_s: float = 0.0
    """Since both the odometry and the autopilot's estimate were last valid."""
    resting_s: float = 0.0
    """Since the setpoint came to rest; negative until it does."""
    frame_jumped: bool = False
    steady_s: float = math.inf
    """Since the frame last jumped."""
    tracking_error_m: float = 0.0
    outside_fence_m: float = 0.0
    battery: float | None = None
    battery_v: float | None = None


Test: TypeAlias = Callable[[Facts, FailsafeConfig], bool]


@dataclass(frozen=True)
class Rule:
    name: str
    response: Response
    trigger: Test
    clears: Test
    """What must hold as well, once the trigger no longer does."""
    lasting_s: float = 0.0
    """How long the trigger must hold."""


def battery_low(facts: Facts, config: FailsafeConfig) -> bool:
    return (facts.battery is not None and facts.battery < config.min_battery) or (
        facts.battery_v is not None and facts.battery_v < config.min_battery_v
    )


def _off_track(facts: Facts, config: FailsafeConfig) -> bool:
    return facts.tracking_error_m > config.max_tracking_error_m


def _at_once(facts: Facts, config: FailsafeConfig) -> bool:
    return True


def _on_the_ground(facts: Facts, config: FailsafeConfig) -> bool:
    """Never within a flight: each flight has its own `Failsafes`."""
    return False


RULES = (
    Rule(
        "dead service",
        Response.FINISH,
        trigger=lambda facts, config: facts.service_silence_s > config.service_timeout_s,
        clears=_at_once,
    ),
    Rule(
        "no host",
        Response.FINISH,
        trigger=lambda facts, config: facts.orders_age_s > config.orders_timeout_s,
        clears=_at_once,
    ),
    # Every flight begins with no estimate, and that is no fault.
    Rule(
        "no usable estimate",
        Response.FINISH,
        trigger=lambda facts, _: facts.was_localized and facts.unlocalized_s > 0,
        clears=_at_once,
    ),
    Rule("no plan", Response.FINISH, trigger=lambda facts, _: facts.lacks_plan, clears=_at_once),
    # The delay rides out the voltage sag of a manoeuvre.
    Rule("low battery", Response.RETIRE, trigger=battery_low, clears=_on_the_ground, lasting_s=2.0),
    Rule(
        "dead service for too long",
        Response.RETIRE,
        trigger=lambda facts, config: (
            facts.service_silence_s > config.service_timeout_s + config.service_land_after_s
        ),
        clears=_on_the_ground,
    ),
    Rule(
        "no usable estimate for too long",
        Response.RETIRE,
        trigger=lambda facts, config: facts.unlocalized_s > config.estimate_land_after_s,
        clears=_on_the_ground,
    ),
    Rule(
        "no odometry",
        Response.HOLD,
        trigger=lambda facts, config: facts.odometry_age_s > config.odometry_timeout_s,
        clears=_at_once,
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
        trigger=_off_track,
        clears=lambda facts, config: (
            facts.resting_s >= 0 and facts.tracking_error_m < config.max_tracking_error_m / 2
        ),
    ),
    Rule(
        "no host for too long",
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
        "odometry resets for too long",
        Response.LAND,
        trigger=lambda facts, _: facts.steady_s < STEADY_S,
        clears=_on_the_ground,
        lasting_s=10.0,
    ),
    Rule(
        "tracking error for too long",
        Response.LAND,
        trigger=_off_track,
        clears=_on_the_ground,
        lasting_s=2.0,
    ),
    Rule(
        "geofence",
        Response.LAND,
        trigger=lambda facts, _: facts.outside_fence_m > GEOFENCE_MARGIN_M,
        clears=_on_the_ground,
    ),
)


class Failsafes:
    def __init__(self, config: FailsafeConfig) -> None:
        self.response = Response.NONE
        self.name = ""
        """The first of the rules that ask for `response`."""
        self.landing_for = ""
        """The rule that will end this flight, even if a worse one rules just now."""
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
                if rule.response in (Response.RETIRE, Response.LAND):
                    self.landing_for = rule.name
