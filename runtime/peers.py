"""The packets between a machine and its peers: numbered, dated and checked on arrival. No I/O."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import msgspec

from lampyrid.runtime import compact, wire
from lampyrid.runtime.clock import PeerClock
from lampyrid.runtime.messages.base import Message
from lampyrid.runtime.messages.link import ClockNote, PeerOffset
from lampyrid.runtime.timeouts import PEER_SILENCE_S
from lampyrid.runtime.topics import TOPIC_OF
from lampyrid.runtime.wire import RejectedError

REMEMBERED_SESSIONS = 16


@dataclass
class _Peer:
    session: int | None = None
    sequence: int = 0
    heard: float = -math.inf
    clock: PeerClock = field(default_factory=PeerClock)
    ended: dict[int | None, int] = field(default_factory=dict)
    """The last sequence number of each earlier session."""


class Peers:
    def __init__(self, ids: Iterable[int], session: int) -> None:
        self._peers = {number: _Peer() for number in ids}
        self.session = session
        self._sequence = 0

    def heard(self, now: float) -> tuple[int, ...]:
        return tuple(
            number for number, peer in self._peers.items() if now - peer.heard < PEER_SILENCE_S
        )

    def offset_s(self, peer: int) -> float | None:
        return self._peers[peer].clock.offset_s

    def offsets(self, now: float) -> dict[int, PeerOffset]:
        """Of the peers heard lately."""
        clocks = ((n, self._peers[n].session, self.offset_s(n)) for n in self.heard(now))
        return {n: PeerOffset(s, by) for n, s, by in clocks if s is not None and by is not None}

    def clock_notes(self) -> Iterator[tuple[int, ClockNote]]:
        for number, peer in self._peers.items():
            # A note for nobody's session still gives the peer a first lag to answer with.
            known = peer.session is not None
            yield number, ClockNote(peer.session, peer.clock.least_lag if known else 0.0)

    def seal(self, now: float, term: int, message: Message) -> bytes:
        self._sequence += 1
        header = wire.Header(self.session, self._sequence, now, term)
        return wire.wrap(TOPIC_OF[type(message)], header, msgspec.Raw(compact.pack(message, now)))

    def open(self, now: float, sender: int, packet: bytes) -> tuple[int, Message]:
        """The sender's term and its message, on this machine's clock. Raises `RejectedError`."""
        if len(packet) > wire.MAX_PACKET_BYTES:
            raise RejectedError("oversize")
        topic, header, body = wire.unwrap(packet)
        peer = self._peers.get(sender)
        if peer is None:
            raise RejectedError("unknown sender")
        if header.session != peer.session:
            # A straggler from a short-lived session must not shut the live one out for good.
            last = peer.ended.get(header.session, 0)
            if header.sequence <= last or (last and now - peer.heard < PEER_SILENCE_S):
                raise RejectedError("repeated")
            ended = [*peer.ended.items(), (peer.session, peer.sequence)]
            peer.ended = dict(ended[-REMEMBERED_SESSIONS:])
            peer.session, peer.sequence, peer.clock = header.session, last, PeerClock()
        if header.sequence <= peer.sequence:
            raise RejectedError("repeated")
        peer.sequence, peer.heard = header.sequence, now
        peer.clock.observe(now, header.sent)
        if topic.message is ClockNote:
            note = compact.unpack(ClockNote, body, now)
            if note.session == self.session:
                peer.clock.take_note(now, header.sent, note.least_lag)
            return header.term, note
        offset_s = peer.clock.offset_s
        if offset_s is None:
            raise RejectedError("clock unknown")
        if now - (header.sent + offset_s) > topic.expiry_s:
            raise RejectedError("stale")
        return header.term, compact.unpack(topic.message, body, header.sent + offset_s)
