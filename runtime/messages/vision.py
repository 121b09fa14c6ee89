"""What the cameras see."""

from typing import Annotated

from lampyrid.runtime.messages.base import Count, Finite, Message, NodeId, Time, Triple, Unit


class Blobs(Message, frozen=True):
    """The bright spots of one frame, as (column, row)."""

    time: Time
    camera: Count
    centres: Annotated[tuple[tuple[Finite, Finite], ...], Unit("px", "image")]


class Bearing(Message, frozen=True):
    """The direction in which a team-mate was seen."""

    time: Time
    target: NodeId
    direction: Annotated[Triple, Unit("unit vector", "body")]


class Bearings(Message, frozen=True):
    """At most one bearing for each team-mate. Empty when nobody is in sight."""

    seen: tuple[Bearing, ...]
