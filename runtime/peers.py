"""The packets between a machine and its peers: dated, and checked on arrival. No I/O.

A packet has two forms. On TCP it is the bus's frame with a compact body, as in the first release.
In datagrams it is short, since the encrypted session already names and numbers it.
"""

import math
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Annotated

import msgspec

from lampyrid.runtime import compact, wire
from lampyrid.runtime.clock import PeerClock
from lampyrid.runtime.messages.base import Count, Message
from lampyrid.runtime.messages.link import ClockNote, PeerOffset
from lampyrid.runtime.timeouts import PEER_SILENCE_S
from lampyrid.runtime.topics import TOPIC_OF, TOPICS, Topic
from lampyrid.runtime.wire import RejectedError

REMEMBERED_SESSIONS = 16  # Of each peer, to recognise their stragglers on TCP.

_TICKS_PER_S = 10_000  # Of a short packet's sending time, as of every time in its body.
_CODE_BYTES = 2  # Of the CRC-32 of a topic's name, which stand for that name.
_CODES = {it.message: zlib.crc32(it.name.encode()).to_bytes(4)[-_CODE_BYTES:] for it in TOPICS}
_TOPIC_CODED = {code: TOPIC_OF[kind] for kind, code in _CODES.items()}

assert len(_TOPIC_CODED) == len(TOPICS), "two topics have the same code. Rename the new one"


class _ShortEnvelope(msgspec.Struct, array_like=True):
    version: int
    term: Count
    sent: Annotated[int, msgspec.Meta(ge=-(10**18), le=10**18)]
    body: msgspec.Raw


_encoder = msgspec.msgpack.Encoder()
_short_envelope = msgspec.msgpack.Decoder(_ShortEnvelope)


@dataclass
class _Peer:
    silence_s: float
    session: int | None = None
    sequence: int = 0
    heard: float = -math.inf
    clock: PeerClock = field(default_factory=PeerClock)
    ended: dict[int | None, int] = field(default_factory=dict)
    """The last sequence number of each earlier session."""
    newest: dict[str, float] = field(default_factory=dict)
    """When each topic's newest message was sent, on the peer's clock."""

    def enter(self, session: int) -> None:
        sequence = self.ended.get(session, 0)
        ended = [*self.ended.items(), (self.session, self.sequence)]
        self.ended = dict(ended[-REMEMBERED_SESSIONS:])
        self.session, self.sequence, self.clock, self.newest = session, sequence, PeerClock(), {}


class Peers:
    """`silences_s` says after how long a peer is no longer heard, if not after the usual time."""

    def __init__(
        self, ids: Iterable[int], session: int, silences_s: Mapping[int, float] | None = None
    ) -> None:
        self._peers = {n: _Peer((silences_s or {}).get(n, PEER_SILENCE_S)) for n in ids}
        self.session = session
        self.received_bytes = 0
        self._sequence = 0

    def heard(self, now: float) -> tuple[int, ...]:
        return tuple(n for n, peer in self._peers.items() if now - peer.heard < peer.silence_s)

    def offset_s(self, peer: int) -> float | None:
        return self._peers[peer].clock.offset_s

    def round_trip_s(self, peer: int) -> float:
        return self._peers[peer].clock.round_trip_s

    def offsets(self, now: float) -> dict[int, PeerOffset]:
        """Of the peers heard lately."""
        clocks = ((n, self._peers[n].session, self.offset_s(n)) for n in self.heard(now))
        return {n: PeerOffset(s, by) for n, s, by in clocks if s is not None and by is not None}

    def clock_note(self, number: int) -> ClockNote:
        # A note for nobody's session still gives the peer a first lag to answer with.
        peer = self._peers[number]
        return ClockNote(peer.session, 0.0 if peer.session is None else peer.clock.least_lag)

    def seal(self, now: float, term: int, message: Message) -> bytes:
        self._sequence += 1
        header = wire.Header(self.session, self._sequence, now, term)
        return wire.wrap(TOPIC_OF[type(message)], header, msgspec.Raw(compact.pack(message, now)))

    def seal_short(self, now: float, term: int, message: Message) -> bytes:
        ticks = math.floor(now * _TICKS_PER_S)
        body = msgspec.Raw(compact.pack(message, ticks / _TICKS_PER_S, dense=True))
        version = TOPIC_OF[type(message)].version
        return _CODES[type(message)] + _encoder.encode(_ShortEnvelope(version, term, ticks, body))

    def open(self, now: float, sender: int, packet: bytes) -> tuple[int, Message]:
        """The sender's term and its message, on this machine's clock. Raises `RejectedError`."""
        self._count(packet)
        topic, header, body = wire.unwrap(packet)
        peer = self._peers.get(sender)
        if peer is None:
            raise RejectedError("unknown sender")
        if header.session != peer.session:
            # A straggler from a short-lived session must not shut the live one out for good.
            last = peer.ended.get(header.session, 0)
            if header.sequence <= last or (last and now - peer.heard < PEER_SILENCE_S):
                raise RejectedError("repeated")
            peer.enter(header.session)
        if header.sequence <= peer.sequence:
            raise RejectedError("repeated")
        peer.sequence = header.sequence
        sent = self._date(now, peer, topic, header.sent, header.sent)
        message = compact.unpack(topic.message, body, sent)
        return header.term, self._take(now, peer, header.sent, message)

    def open_short(
        self, now: float, sender: int, session: int, packet: bytes, renewed: float | None = None
    ) -> tuple[int, Message]:
        """As `open`. A packet that the sender has `renewed` ages from then instead."""
        self._count(packet)
        if (topic := _TOPIC_CODED.get(packet[:_CODE_BYTES])) is None:
            raise RejectedError("unknown topic")
        try:
            envelope = _short_envelope.decode(packet[_CODE_BYTES:])
        except wire.DECODE_ERRORS:
            raise RejectedError("malformed") from None
        if envelope.version != topic.version:
            raise RejectedError("wrong version")
        peer, stamp = self._peers[sender], envelope.sent / _TICKS_PER_S
        if session != peer.session:
            peer.enter(session)
        newest = stamp if renewed is None else math.floor(renewed * _TICKS_PER_S) / _TICKS_PER_S
        sent = self._date(now, peer, topic, stamp, newest)
        message = compact.unpack(topic.message, envelope.body, sent)
        return envelope.term, self._take(now, peer, stamp, message)

    def _count(self, packet: bytes) -> None:
        self.received_bytes += len(packet)
        if len(packet) > wire.MAX_PACKET_BYTES:
            raise RejectedError("oversize")

    def _date(self, now: float, peer: _Peer, topic: Topic, sent: float, renewed: float) -> float:
        """Returns `sent` on this machine's clock, unless the packet is too old to be used."""
        peer.heard = now
        peer.clock.observe(now, renewed)
        if not topic.bulk and renewed < peer.newest.get(topic.name, -math.inf):
            raise RejectedError("overtaken")
        peer.newest[topic.name] = renewed
        if topic.message is ClockNote:
            return now
        offset_s = peer.clock.offset_s
        if offset_s is None:
            raise RejectedError("clock unknown")
        if now - (renewed + offset_s) > topic.expiry_s:
            raise RejectedError("stale")
        return sent + offset_s

    def _take(self, now: float, peer: _Peer, sent: float, message: Message) -> Message:
        if isinstance(message, ClockNote) and message.session == self.session:
            peer.clock.take_note(now, sent, message.least_lag)
        return message
