"""Between the operator and the host."""

from enum import StrEnum
from typing import Annotated

import msgspec

from lampyrid.runtime.messages.base import CommonPosition, Count, Message, NodeId
from lampyrid.runtime.messages.estimation import Estimate
from lampyrid.runtime.messages.flight import FlightState

MAX_WAYPOINTS = 200

Waypoints = Annotated[tuple[CommonPosition, ...], msgspec.Meta(max_length=MAX_WAYPOINTS)]


class Verb(StrEnum):
    TAKEOFF = "takeoff"
    GOTO = "goto"
    HOLD = "hold"
    LAND = "land"


_URGENCY = (Verb.TAKEOFF, Verb.GOTO, Verb.HOLD, Verb.LAND)
TICKET_BITS = 28
_SERIAL_SHIFT = TICKET_BITS + 4


def command_number(last: int, verb: Verb, ticket: int = 0) -> int:
    """A number above `last`, made of a serial, the verb's urgency and the sender's `ticket`.

    Senders that pick their tickets at random can tell their answers apart. Of two commands that
    follow the same one, the more urgent stands, whichever arrives first.
    """
    serial = (last >> _SERIAL_SHIFT) + 1
    return serial << _SERIAL_SHIFT | _URGENCY.index(verb) << TICKET_BITS | ticket


def verb_of(number: int) -> Verb | None:
    """The verb of a number that `command_number` made."""
    serial, urgency = divmod(number >> TICKET_BITS, 1 << _SERIAL_SHIFT - TICKET_BITS)
    return _URGENCY[urgency] if serial and urgency < len(_URGENCY) else None


class Command(Message, frozen=True):
    """Repeated until a status answers its `number`, which must be above the last command's.

    The waypoints of GOTO are for the centre drone; the others keep their places around it.
    """

    number: Count
    verb: Verb
    waypoints: Waypoints = ()


class Phase(StrEnum):
    GROUNDED = "on the ground"
    TAKING_OFF = "taking off"
    MEETING = "meeting"
    WEAVING = "weaving"
    HOLDING = "holding"
    TRAVELLING = "travelling"
    LANDING = "landing"


class DroneStatus(Message, frozen=True):
    """`flight` is None for a drone that the host does not hear.

    `problem` says why the drone is not with the swarm, or not fit to take off.
    """

    drone: NodeId
    flight: FlightState | None
    problem: str = ""


class SwarmStatus(Message, frozen=True):
    """The host's view of the swarm.

    `reason` says what stands in the way, if anything; on the ground, an empty one means ready for
    take-off. `refusal` is empty if the command numbered `command` was accepted. `arrived` holds
    from the end of a GOTO until the next take-off or GOTO. A plan numbered above `earlier_plans`
    was made in the knowledge of the last command.
    """

    host: NodeId
    phase: Phase
    reason: str
    command: Count
    refusal: str
    waypoints_left: Count
    arrived: bool
    drones: tuple[DroneStatus, ...]
    estimate: Estimate | None
    earlier_plans: Count = 0
