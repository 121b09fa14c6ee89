"""Maps on their way to the host, and what a mapper needs from it."""

from typing import Annotated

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
    """The blocks of one drone's map whose versions are above `since` and at most `until`.

    `session` names the map, which starts again with each odometry epoch and each restart of the
    mapper. `time` and `viewpoint` are those of its newest scan. `lampyrid.mapping.changes` packs
    `blocks`, and leaves it empty when there is no news.
    """

    drone: NodeId
    epoch: Count
    session: Count
    time: Time
    viewpoint: OdometryPosition
    resolution_m: Annotated[float, msgspec.Meta(ge=0.05, le=1), Unit("m/cell")]
    since: Count
    until: Count
    blocks: Annotated[bytes, msgspec.Meta(max_length=60_000), Unit("packed cells", "odometry")]


class MapReceipt(Message, frozen=True):
    """The host's answer to each change: it has all of that map up to `version`."""

    drone: NodeId
    session: Count
    version: Count


class MapAllowance(Message, frozen=True):
    """The link's answer to each change. A limit of None is no limit.

    `size` limits the next change, and `window` all the changes that have no receipt yet.
    `oldest_held` is the lowest `since` of the changes that the link is still delivering.
    """

    size: Annotated[int | None, Unit("bytes")] = None
    window: Annotated[int | None, Unit("bytes")] = None
    oldest_held: Count | None = None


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
