"""Runs the operator's side of an exchange over a station, in real time."""

import time
from collections.abc import Iterator

from lampyrid.errors import NoResultError
from lampyrid.runtime.messages.view import Watch
from lampyrid.tools.ground.operate.contact import Contact, printable
from lampyrid.tools.ground.operate.event_log import Chronicle
from lampyrid.tools.ground.operate.exchange import Errand
from lampyrid.tools.ground.operate.overview import Lookout, Overview
from lampyrid.tools.ground.operate.station import Station

BEAT_S = 0.1
_DETAIL_WAIT_S = 1.5


def advance(station: Station, errand: Errand) -> None:
    if (now := time.monotonic()) >= errand.wake_at:
        for command in errand.tick(now):
            station.send(command)


def run_errand(station: Station, errand: Errand) -> Iterator[str]:
    """Its news, until it is over."""
    told = 0
    while not errand.over:
        for message in station.receive(BEAT_S):
            errand.handle(time.monotonic(), message)
        advance(station, errand)
        yield from errand.news[told:]
        told = len(errand.news)


def look(station: Station, timeout_s: float) -> Overview:
    """The host's status, with its view and the ground link's health if they come soon after."""
    lookout, deadline = Lookout(), time.monotonic() + timeout_s
    while (now := time.monotonic()) < deadline and not lookout.is_complete:
        station.send(Watch())
        for message in station.receive(BEAT_S):
            lookout.hear(time.monotonic(), message)
        if lookout.contact.status:
            deadline = min(deadline, now + _DETAIL_WAIT_S)
    if lookout.contact.status is None:
        solos = lookout.contact.solo_flights(now).items()
        lines = [f"No status in {timeout_s:g} s: {lookout.contact.silence(now)}."]
        lines += (printable(f"Drone {drone} flies solo: {doing}.") for drone, doing in solos)
        raise NoResultError("\n".join(lines))
    return lookout.overview(now)


def events(station: Station) -> Iterator[str]:
    """For ever, each with the time of day."""
    contact, chronicle = Contact(), Chronicle(time.monotonic())
    while True:
        for message in station.receive(BEAT_S):
            contact.hear(time.monotonic(), message)
        for event in chronicle.note(time.monotonic(), contact):
            yield f"{time.strftime('%H:%M:%S')}  {event.text}"
