"""A drone that flies a route of its own, with no host, to a place where it meets the others."""

from typing import Annotated

import msgspec

from lampyrid.runtime.messages.base import (
    Count,
    Message,
    NodeId,
    OdometryPosition,
    Time,
    Triple,
    Unit,
)
from lampyrid.runtime.messages.flight import Action, Order
from lampyrid.runtime.messages.operation import MAX_WAYPOINTS, Phase, Verb
from lampyrid.runtime.messages.report import SoloState


class SoloCommand(Message, frozen=True):
    """Repeated until a status answers its `number`, which must be above the last command's.

    GOTO takes off if need be. Its waypoints are measured from where the drone took off, with x
    along its nose, and the last is the meeting place.
    """

    drone: NodeId
    number: Count
    verb: Verb
    waypoints: Annotated[
        tuple[Triple, ...], msgspec.Meta(max_length=MAX_WAYPOINTS), Unit("m", "take-off")
    ] = ()


class SoloStatus(Message, frozen=True):
    """`phase` is None unless the drone flies solo, and MEETING once it waits for the others.

    `refusal` is empty if the command numbered `command` was accepted.
    """

    drone: NodeId
    phase: Phase | None
    reason: str
    command: Count
    refusal: str
    waypoints_left: Count


class SoloOrder(Message, frozen=True):
    """While these keep coming, the link passes them on in place of the host's orders."""

    order: Order
    state: SoloState


class Summons(Message, frozen=True):
    """What the host would have a drone do that flies solo."""

    action: Action


class Neighbour(Message, frozen=True):
    id: NodeId
    position: OdometryPosition


class Neighbours(Message, frozen=True):
    """The team-mates that the range sensor found where the cameras saw them."""

    time: Time
    epoch: Count
    others: tuple[Neighbour, ...]
