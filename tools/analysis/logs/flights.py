"""Tells the flights in an archive apart, and reads one of them on one clock."""

import functools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from lampyrid.errors import InputError
from lampyrid.runtime.messages.base import Message
from lampyrid.runtime.messages.flight import FlightPhase, FlightState
from lampyrid.runtime.messages.link import LinkHealth
from lampyrid.runtime.topics import LINK, TOPIC_OF, Route, Topic
from lampyrid.tools.analysis.logs.archive import Archive, Boot, open_archive
from lampyrid.tools.analysis.logs.clocks import Clock, shared_clocks

MARGIN_S = 60.0
"""A flight takes in this much time on the ground before and after."""

_LEAST_STOP_S = 3.0  # A shorter time with no drone in the air does not end a flight.
_AIRBORNE = (FlightPhase.TAKING_OFF, FlightPhase.FLYING, FlightPhase.LANDING)

Span = tuple[float, float]


class Heard(NamedTuple):
    """A message in the log of `drone`. `clock` takes the times within it to the flight's."""

    drone: int
    time: float
    message: Message
    clock: Clock


@dataclass(frozen=True)
class FlightLog:
    """From the first drone's take-off to the last one's landing, in every log that has it."""

    clocks: Mapping[Boot, Clock]
    span_s: Span

    @property
    def drones(self) -> list[int]:
        """Those whose own logs are here."""
        return sorted({boot.drone for boot in self.clocks})

    def read(self, *kinds: type[Message]) -> Iterator[Heard]:
        """Drone by drone. A message that crossed the air is given where it arrived.

        One that goes from a drone to the host is given as that drone said it instead, if its own
        log is here.
        """

        def wanted(publisher: str, topic: Topic) -> bool:
            as_arrived = topic.route in (Route.HOST_TO_DRONE, Route.GROUND_TO_HOST)
            either = topic.route is Route.DRONE_TO_HOST
            source = LINK if as_arrived else topic.publisher
            return topic.message in kinds and (either or publisher == source)

        start, end, logged = *self.span_s, self.drones
        for boot, clock in self.clocks.items():
            own = clock.inverse()
            # A file's first batch was said a little before the file was opened.
            for publisher, header, message in boot.entries(wanted, (own(start), own(end) + 1)):
                relayed = publisher == LINK and TOPIC_OF[type(message)].route is Route.DRONE_TO_HOST
                time = clock(header.sent)
                if start <= time <= end and not (
                    relayed and getattr(message, "drone", 0) in logged
                ):
                    yield Heard(boot.drone, time, message, clock)

    def flaws(self) -> list[str]:
        return [flaw for boot in self.clocks for flaw in boot.flaws()]


def open_flight(path: Path, number: int | None = None) -> tuple[FlightLog, list[str]]:
    """The flight with this number, counted from 1, or else the last; and notes for the user."""
    archive = open_archive(path)
    flights = list_flights(archive)
    if number is not None and not 1 <= number <= len(flights):
        raise InputError(f"--flight {number}: {path} holds {_count(flights)}. Count from 1.")
    flight = flights[number - 1 if number else -1]
    notes = [f"Skipped {reason}" for reason in archive.skipped]
    notes += [f"Mind that {flaw}." for flaw in flight.flaws()]
    if len(flights) > 1 and number is None:
        drones = ", ".join(map(str, flight.drones))
        notes.append(
            f"{path} holds {_count(flights)}. This is the last, in the logs of drone {drones}; "
            "choose another with --flight."
        )
    return flight, notes


def list_flights(archive: Archive) -> list[FlightLog]:
    """Oldest first. Where no drone ever took off, each time that they were on counts as one."""
    health: dict[Boot, list[tuple[float, LinkHealth]]] = {boot: [] for boot in archive.boots}
    airborne: dict[Boot, list[Span]] = {boot: [] for boot in archive.boots}
    for boot in archive.boots:
        flying = False
        for _, header, message in boot.entries(
            lambda _, it: it.message in (LinkHealth, FlightState)
        ):
            if isinstance(message, LinkHealth):
                health[boot].append((header.sent, message))
            elif isinstance(message, FlightState):
                taken_over = flying and message.phase is FlightPhase.RELEASED
                flew, flying = flying, taken_over or message.phase in _AIRBORNE
                if flying:
                    since = airborne[boot].pop()[0] if flew else header.sent
                    airborne[boot].append((since, header.sent))
    flights = []
    for group in sorted(shared_clocks(health), key=functools.cmp_to_key(_earlier)):
        spans = [(clock(a), clock(b)) for boot, clock in group.items() for a, b in airborne[boot]]
        for start, end in _windows(spans) if any(airborne.values()) else [(-math.inf, math.inf)]:
            present = {
                boot: clock
                for boot, clock in sorted(group.items(), key=lambda it: archive.boots.index(it[0]))
                if clock(boot.files[0].span_s[0]) <= end
                and start <= clock(boot.files[-1].span_s[1])
            }
            flights.append(FlightLog(present, (start, end)))
    return flights


def _windows(airborne: list[Span]) -> Iterator[Span]:
    merged: list[Span] = []
    for start, end in sorted(airborne):
        if merged and start < merged[-1][1] + _LEAST_STOP_S:
            merged[-1] = merged[-1][0], max(merged[-1][1], end)
        else:
            merged.append((start, end))
    for index, (start, end) in enumerate(merged):
        landed = merged[index - 1][1] if index else -math.inf
        leaves = merged[index + 1][0] if index + 1 < len(merged) else math.inf
        yield max(start - MARGIN_S, (landed + start) / 2), min(end + MARGIN_S, (end + leaves) / 2)


def _earlier(first: Mapping[Boot, Clock], second: Mapping[Boot, Clock]) -> int:
    """By one drone's serials if they share a drone: a board's wall clock may be anything."""
    origins = [(a.files[0].origin, b.files[0].origin) for a in first for b in second]
    shared = (a.serial - b.serial for a, b in origins if a.drone == b.drone)
    return next(shared, 0) or round(origins[0][0].wall_s - origins[0][1].wall_s)


def _count(flights: list[FlightLog]) -> str:
    return f"{len(flights)} flight{'s' * (len(flights) != 1)}"
