"""Reads from a status whether the swarm and each drone are doing as they were told."""

from lampyrid.runtime.messages.flight import FlightPhase
from lampyrid.runtime.messages.operation import DroneStatus, Phase, SwarmStatus, Verb, verb_of
from lampyrid.tools.ground.operate.exchange import another

_FORMED = (Phase.HOLDING, Phase.TRAVELLING)
_AWAY = (FlightPhase.NOT_READY, FlightPhase.READY, FlightPhase.RELEASED)


def obeys(verb: Verb, status: SwarmStatus, drone: DroneStatus) -> bool:
    """Judged by what the drone's own flight service says, not by what the host has sent."""
    if (flight := drone.flight) is None:
        return False
    if verb is Verb.TAKEOFF:
        return flight.phase in (FlightPhase.TAKING_OFF, FlightPhase.FLYING)
    if verb is Verb.LAND:
        return flight.phase in (FlightPhase.LANDING, FlightPhase.READY)
    planned = flight.plan > status.earlier_plans and flight.plan != flight.dropped
    return status.phase in _FORMED and flight.phase is FlightPhase.FLYING and planned


def is_exempt(verb: Verb, drone: DroneStatus) -> bool:
    """A drone on the ground has nothing to stop."""
    return verb is Verb.HOLD and bool(drone.flight and drone.flight.phase is FlightPhase.READY)


def may_yet_obey(verb: Verb, drone: DroneStatus) -> bool:
    return verb is Verb.TAKEOFF or not (drone.flight and drone.flight.phase in _AWAY)


def is_deferred(verb: Verb, status: SwarmStatus) -> bool:
    """Whether the command has to wait for the common frame."""
    launching = status.phase in (Phase.TAKING_OFF, Phase.WEAVING)
    if verb is Verb.GOTO:
        return launching or status.phase is Phase.MEETING
    return launching and verb is Verb.HOLD


def ending(verb: Verb, status: SwarmStatus) -> str:
    """Empty until the job is done."""
    if verb is Verb.TAKEOFF and status.phase in _FORMED:
        return "The swarm is in the air, and has its common frame."
    if verb is Verb.GOTO and status.arrived:
        return "The swarm has arrived."
    if verb is Verb.LAND and status.phase is Phase.GROUNDED:
        return "The swarm is on the ground."
    return ""


def rejection(verb: Verb, number: int, status: SwarmStatus) -> str:
    """Why the swarm will not now carry out the accepted command; empty if it will."""
    because = f": {status.reason}" if status.reason else ""
    if verb is Verb.LAND:
        return ""
    if status.phase in (Phase.LANDING, Phase.GROUNDED):
        return f"The swarm is {status.phase}{because}"
    both_hold = verb is Verb.HOLD and verb_of(status.command) is Verb.HOLD
    if status.command > number and not (status.refusal or both_hold or verb is Verb.TAKEOFF):
        return f"{another(status.command)} has replaced `{verb}`"
    stopped = status.phase is Phase.HOLDING and not (status.waypoints_left or status.arrived)
    return f"The swarm stopped short{because}" if verb is Verb.GOTO and stopped else ""


def explain(status: SwarmStatus, drone: DroneStatus) -> str:
    if drone.flight is None:
        return f"drone {drone.drone} is not heard"
    why = drone.flight.reason or (status.reason if drone.flight.phase not in _AWAY else "")
    return f"drone {drone.drone} is {drone.flight.phase}{f' ({why})' if why else ''}"
