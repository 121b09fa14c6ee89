"""Turns a stream of statuses into the few events that an operator wants to be told. No I/O."""

from collections.abc import Iterator
from dataclasses import dataclass

from lampyrid.runtime.messages.flight import FlightPhase
from lampyrid.runtime.messages.operation import DroneStatus, Phase, SwarmStatus
from lampyrid.runtime.timeouts import FIRST_CONTACT_S
from lampyrid.tools.ground.operate.contact import Contact


@dataclass(frozen=True)
class Event:
    text: str
    alarming: bool = False


class EventLog:
    def __init__(self, now: float) -> None:
        self._began = now
        self._status: SwarmStatus | None = None
        self._silent = False

    def note(self, now: float, contact: Contact) -> list[Event]:
        silent, events = not contact.is_fresh(now), []
        if silent and not self._silent and now > self._began + FIRST_CONTACT_S:
            self._silent = True
            events.append(Event(f"No contact: {contact.silence(now)}", alarming=True))
        elif self._silent and not silent:
            self._silent = False
            events.append(Event("Contact is made"))
        if contact.status and contact.status is not self._status:
            events.extend(_changes(self._status, contact.status))
            self._status = contact.status
        return events


def _changes(before: SwarmStatus | None, status: SwarmStatus) -> Iterator[Event]:
    if before is None or before.host != status.host:
        yield Event(f"Drone {status.host} is host", alarming=before is not None)
    if before is None or before.phase is not status.phase:
        arrived = before is not None and status.arrived and not before.arrived
        forced = status.phase in (Phase.HOLDING, Phase.LANDING) and status.reason and not arrived
        what = "has arrived" if arrived else f"is {status.phase}"
        yield Event(f"The swarm {what}{f': {status.reason}' if forced else ''}", bool(forced))
    earlier = {it.drone: _trouble(it) for it in before.drones} if before else {}
    for drone in status.drones:
        if (trouble := _trouble(drone)) != earlier.get(drone.drone, ""):
            yield Event(f"Drone {drone.drone} {trouble or 'is well again'}", bool(trouble))


def _trouble(drone: DroneStatus) -> str:
    if (flight := drone.flight) is None:
        return "is not heard"
    if flight.reason or flight.phase in (FlightPhase.NOT_READY, FlightPhase.RELEASED):
        return f"is {flight.phase}: {flight.reason}".removesuffix(": ")
    return ""
