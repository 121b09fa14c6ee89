"""Between the operator and the host."""

from enum import StrEnum
from typing import Annotated

import msgspec

from lampyrid.runtime.messages.base import CommonPosition, Count, Message, NodeId
from lampyrid.runtime.messages.estimation import Estimate
from lampyrid.runtime.messages.flight import FlightState
from lampyrid.runtime.messages.verbs import TICKET_BITS as TICKET_BITS
from lampyrid.runtime.messages.verbs import Verb as Verb
from lampyrid.runtime.messages.verbs import command_number as command_number
from lampyrid.runtime.messages.verbs import verb_of as verb_of

MAX_WAYPOINTS = 200

Waypoints = Annotated[tuple[CommonPosition, ...], msgspec.Meta(max_length=MAX_WAYPOINTS)]


class Command(Message, frozen=True):
    """Repeated until a status answers its `number`, which must be above the last command's.

    The waypoints of GOTO are for the centre drone; the others keep their places around it.
    HOLD with `still` is a STOP, in a form that a host of the first release takes as a hold.
    """

    number: Count
    verb: Verb
    waypoints: Waypoints = ()
    still: bool = False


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
