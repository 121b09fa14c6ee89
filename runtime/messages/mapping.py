"""Maps on their way to the host, and what a mapper needs from it."""

from typing import Annotated, Self

import msgspec

from lampyrid.runtime.messages.base import (
    Count,
    Message,
    Metres,
    NodeId,
    OdometryPosition,
    Time,
    Triple,
    Unit,
)


class MapChange(Message, frozen=True):
    """Part of one drone's map that the host does not have yet."""

    drone: NodeId
    epoch: Count


class MapReceipt(Message, frozen=True):
    """Tells a mapper what the host has of its map."""

    drone: NodeId


class Teammate(Message, frozen=True):
    id: NodeId
    position: OdometryPosition
    velocity: Annotated[Triple, Unit("m/s", "odometry")]
    sigma_m: Metres


class Teammates(Message, frozen=True):
    """Where the host believes the others are, in the odometry frame of `drone`."""

    drone: NodeId
    time: Time
    others: tuple[Teammate, ...]

    def shifted(self, offset_s: float) -> Self:
        return msgspec.structs.replace(self, time=self.time + offset_s)
