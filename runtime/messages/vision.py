"""What the cameras see."""

from typing import Annotated

from lampyrid.runtime.messages.base import Count, Finite, Message, NodeId, Time, Triple, Unit
from lampyrid.runtime.messages.hardware import StatedHardware


class FrameBlobs(Message, frozen=True):
    """The bright spots of one frame, as (column, row). `time` is the middle of the exposure."""

    time: Time
    camera: Count
    centres: Annotated[tuple[tuple[Finite, Finite], ...], Unit("px", "image")]


class Blobs(Message, frozen=True):
    """The frames of all cameras since the last message. A dark frame counts as much as any."""

    frames: tuple[FrameBlobs, ...]


class CameraHealth(Message, frozen=True):
    """Sent once a second for each camera. `problem` is empty when all is well."""

    camera: Count
    frame_rate_hz: Annotated[Finite, Unit("Hz")]
    problem: str = ""


class Bearing(Message, frozen=True):
    """The direction in which a team-mate's LED was seen, from one of this drone's cameras."""

    time: Time
    target: NodeId
    direction: Annotated[Triple, Unit("unit vector", "body")]
    camera: Count = 0


class Bearings(Message, frozen=True):
    """At most one bearing for each team-mate. Empty when nobody is in sight.

    `hardware` comes with one message a second.
    """

    seen: tuple[Bearing, ...]
    hardware: StatedHardware | None = None
