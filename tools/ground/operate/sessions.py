"""Runs the operator's side of an exchange over a station, in real time."""

import time
from collections.abc import Iterator

from lampyrid.errors import NoResultError
from lampyrid.runtime.messages.view import Watch
from lampyrid.tools.ground.operate.contact import Contact, printable
from lampyrid.tools.ground.operate.event_log import EventLog
from lampyrid.tools.ground.operate.exchange import CommandTracker
from lampyrid.tools.ground.operate.overview import Overview, OverviewBuilder
from lampyrid.tools.ground.operate.station import Station

BEAT_S = 0.1
_DETAIL_WAIT_S = 1.5


def advance(station: Station, tracker: CommandTracker) -> None:
    if (now := time.monotonic()) >= tracker.wake_at:
        for command in tracker.tick(now):
            station.send(command)


def run_command(station: Station, tracker: CommandTracker) -> Iterator[str]:
    """Its news, until it is over."""
    told = 0
    while not tracker.over:
        for message in station.receive(BEAT_S):
            tracker.handle(time.monotonic(), message)
        advance(station, tracker)
        yield from tracker.news[told:]
        told = len(tracker.news)


def look(station: Station, timeout_s: float) -> Overview:
    """The host's status, with its view and the ground link's health if they come soon after."""
    builder, deadline = OverviewBuilder(), time.monotonic() + timeout_s
    while (now := time.monotonic()) < deadline and not builder.is_complete:
        station.send(Watch())
        for message in station.receive(BEAT_S):
            builder.hear(time.monotonic(), message)
        if builder.contact.status:
            deadline = min(deadline, now + _DETAIL_WAIT_S)
    if builder.contact.status is None:
        solos = builder.contact.solo_flights(now).items()
        lines = [f"No status in {timeout_s:g} s: {builder.contact.silence(now)}."]
        lines += (printable(f"Drone {drone} flies solo: {doing}.") for drone, doing in solos)
        raise NoResultError("\n".join(lines))
    return builder.overview(now)


def events(station: Station) -> Iterator[str]:
    """For ever, each with the time of day."""
    contact, event_log = Contact(), EventLog(time.monotonic())
    while True:
        for message in station.receive(BEAT_S):
            contact.hear(time.monotonic(), message)
        for event in event_log.note(time.monotonic(), contact):
            yield f"{time.strftime('%H:%M:%S')}  {event.text}"
