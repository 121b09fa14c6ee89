"""What the links say among themselves, and what they tell their own machine."""

from enum import StrEnum
from typing import Annotated

from lampyrid.runtime.messages.base import Count, Duration, Finite, Message, NodeId, Time, Unit


class BallotKind(StrEnum):
    ASK_PREVOTE = "ask prevote"
    PREVOTE = "prevote"
    ASK_VOTE = "ask vote"
    VOTE = "vote"
    HEARTBEAT = "heartbeat"
    ACKNOWLEDGE = "acknowledge"
    REFUSE = "refuse"


class Ballot(Message, frozen=True):
    """One step of the election. An answer repeats the `stamp` of what it answers."""

    kind: BallotKind
    term: Count
    stamp: Annotated[Finite, Unit("s", "asker's clock")]


class ClockNote(Message, frozen=True):
    """The least arrival time minus sending time of the packets of the receiver's `session`."""

    session: Count | None
    least_lag: Annotated[Finite, Unit("s", "sender's clock minus receiver's")]


class Leadership(Message, frozen=True):
    """Who is host, if anyone. It may be relied on until `until`."""

    term: Count
    host: NodeId | None
    until: Time


class PeerOffset(Message, frozen=True):
    """What to add to the times of the peer whose link has this `session`."""

    session: Count
    offset_s: Duration


class Carrier(StrEnum):
    UDP = "udp"
    TCP = "tcp"
    """The fallback, to a peer of the first release or one that datagrams don't reach."""


class LinkHealth(Message, frozen=True):
    """The machines heard lately, and totals since the link started.

    `session` names this start of the link. With `clocks`, it puts the drones' logs on one clock.
    `transports` says what carries the messages to each peer that can be reached.
    """

    peers: tuple[NodeId, ...]
    sent: Annotated[int, Unit("bytes")]
    received: Annotated[int, Unit("bytes")]
    dropped: Annotated[dict[str, int], Unit("packets, by cause")]
    session: Count = 0
    clocks: dict[NodeId, PeerOffset] = {}  # noqa: RUF012
    transports: dict[NodeId, Carrier] = {}  # noqa: RUF012
