"""Carries messages to each peer: as datagrams where they get through, or else over TCP. No I/O."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial

from lampyrid.runtime.config.fleet import GROUND
from lampyrid.runtime.keys import Keyring
from lampyrid.runtime.messages.base import Message
from lampyrid.runtime.messages.link import Carrier, ClockNote
from lampyrid.runtime.peers import Peers
from lampyrid.runtime.radio import DatagramRadio, Radio
from lampyrid.runtime.service import Every
from lampyrid.runtime.timeouts import (
    CLOCK_NOTE_PERIOD_S,
    CLOCK_SETTLING_S,
    HANDSHAKE_GAP_S,
    PEER_SILENCE_S,
)
from lampyrid.runtime.topics import TOPIC_OF
from lampyrid.runtime.transport.pieces import (
    MAX_WHOLE_BYTES,
    Acknowledgement,
    Content,
    Piece,
    Receiver,
)
from lampyrid.runtime.transport.sender import MAX_TRANSFERS, Sender
from lampyrid.runtime.transport.sessions import Sessions, claimed_sender
from lampyrid.runtime.wire import MAX_PACKET_BYTES, RejectedError

_NOTES_PER_S = 12  # From one drone to all the others, or they would grow with the fleet's square.
_WHOLE = bytes([Content.WHOLE])


class _Contact:
    """All that is kept for one peer."""

    def __init__(self, sessions: Sessions, note_gap_s: float, base_s: Callable[[], float]) -> None:
        self.sessions = sessions
        self.note_gap_s = note_gap_s
        self.heard_on_tcp_at = self.noted_at = -math.inf
        self._base_s = base_s
        self.start_over(-math.inf)

    def start_over(self, now: float) -> None:
        """The peer's link has started, and has none of the pieces that it may have acknowledged."""
        self.peer_session, self.met_at = self.sessions.peer_session, now
        self.sender, self.receiver = Sender(self._base_s), Receiver()


class Transport:
    """`session` names this start of the link. With no `fallback`, there are only datagrams."""

    def __init__(
        self, keys: Keyring, session: int, radio: DatagramRadio, fallback: Radio | None
    ) -> None:
        others = sorted(keys.public.keys() - {keys.node})
        between_drones_s = max(CLOCK_NOTE_PERIOD_S, len(others) / _NOTES_PER_S)
        gaps_s = {
            peer: CLOCK_NOTE_PERIOD_S if GROUND in (peer, keys.node) else between_drones_s
            for peer in others
        }
        silences_s = {
            n: PEER_SILENCE_S * gap_s / CLOCK_NOTE_PERIOD_S for n, gap_s in gaps_s.items()
        }
        self.peers = Peers(others, session, silences_s)
        self.sent = Counter[str]()
        """Bytes by topic. Encryption, acknowledgements and repeated pieces are not counted."""
        self.dropped = Counter[str]()
        self._radio, self._fallback = radio, fallback
        self._contacts = {
            peer: _Contact(
                Sessions(keys, peer, session, silences_s[peer], partial(radio.send, peer)),
                gaps_s[peer],
                partial(self.peers.round_trip_s, peer),
            )
            for peer in others
        }
        self._deadlines: dict[int, float] = {}  # Of the peers with pieces on their way.
        self._upkeep = Every(min(HANDSHAKE_GAP_S, CLOCK_NOTE_PERIOD_S) / 2)

    @property
    def wake_at(self) -> float:
        return min(self._upkeep.next, min(self._deadlines.values(), default=math.inf))

    def carrier(self, now: float, peer: int) -> Carrier | None:
        """None for a peer that can't be reached either way."""
        contact = self._contacts[peer]
        if contact.sessions.works(now):
            return Carrier.UDP
        return Carrier.TCP if now - contact.heard_on_tcp_at < PEER_SILENCE_S else None

    def carriers(self, now: float) -> dict[int, Carrier]:
        return {peer: it for peer in self._contacts if (it := self.carrier(now, peer))}

    def send(self, now: float, peer: int, term: int, message: Message, *, bulk: bool) -> None:
        """`bulk` data waits for the channel to have room, and its lost pieces are repeated."""
        contact, topic = self._contacts[peer], TOPIC_OF[type(message)]
        if self.carrier(now, peer) is Carrier.TCP:
            self._send_on_tcp(now, peer, term, message)
            return
        sender = contact.sender
        if contact.peer_session is None or sender.renew(now, message):
            return
        packet = self.peers.seal_short(now, term, message)
        if not self._count(message, packet):
            return
        if not bulk and len(packet) <= MAX_WHOLE_BYTES:
            contact.sessions.send(now, _WHOLE + packet)
        elif len(sender.transfers) >= MAX_TRANSFERS:
            self.dropped["queue full"] += 1
        else:
            sender.add(now, message, packet, topic.expiry_s, bulk=bulk)
            self._pump(now, peer)

    def held(self, peer: int) -> list[Message]:
        """The messages of which some piece has yet to be acknowledged, oldest first."""
        return [transfer.message for transfer in self._contacts[peer].sender.transfers]

    def room(self, peer: int, within_s: float) -> int:
        """How many more bytes of bulk data could leave as datagrams within that time."""
        return self._contacts[peer].sender.room(within_s)

    def drop_bulk(self) -> None:
        for contact in self._contacts.values():
            contact.sender.cancel(lambda transfer: transfer.bulk)

    def receive(self, now: float) -> Iterator[tuple[int, int, Message]]:
        """Each message that has arrived, after its sender and the sender's term."""
        for datagram in self._radio.receive():
            try:
                if heard := self._open_datagram(now, datagram):
                    yield heard
            except RejectedError as error:
                self.dropped[error.cause] += 1
        for sender, packet in self._fallback.receive() if self._fallback else ():
            if contact := self._contacts.get(sender):
                contact.heard_on_tcp_at = now
            try:
                term, message = self.peers.open(now, sender, packet)
            except RejectedError as error:
                self.dropped[error.cause] += 1
            else:
                if not isinstance(message, ClockNote):
                    yield sender, term, message

    def tick(self, now: float, term: int) -> None:
        if self._deadlines:
            for peer in [peer for peer, due in self._deadlines.items() if now >= due]:
                self._pump(now, peer)
        if self._upkeep.due(now):
            for peer, contact in self._contacts.items():
                contact.sessions.maintain(now)
                self._note_clock(now, peer, term)

    def descriptors(self) -> Sequence[int]:
        return (
            *self._radio.descriptors(),
            *(self._fallback.descriptors() if self._fallback else ()),
        )

    def close(self) -> None:
        self._radio.close()
        if self._fallback:
            self._fallback.close()

    def _note_clock(self, now: float, peer: int, term: int) -> None:
        """The notes also show each side which carrier works, so they try both while none does."""
        contact = self._contacts[peer]
        works, settling = contact.sessions.works(now), now < contact.met_at + CLOCK_SETTLING_S
        gap_s = contact.note_gap_s if works and not settling else CLOCK_NOTE_PERIOD_S
        if now < contact.noted_at + gap_s - self._upkeep.period_s / 2:
            return
        contact.noted_at, note = now, self.peers.clock_note(peer)
        if contact.peer_session is not None:
            packet = self.peers.seal_short(now, term, note)
            self._count(note, packet)
            contact.sessions.send(now, _WHOLE + packet)
        if not works:
            self._send_on_tcp(now, peer, term, note)

    def _send_on_tcp(self, now: float, peer: int, term: int, message: Message) -> None:
        if self._fallback and self._count(message, packet := self.peers.seal(now, term, message)):
            self._fallback.send(peer, packet)

    def _count(self, message: Message, packet: bytes) -> bool:
        """Returns whether the packet may be sent."""
        if len(packet) > MAX_PACKET_BYTES:
            self.dropped["oversize"] += 1
            return False
        self.sent[TOPIC_OF[type(message)].name] += len(packet)
        return True

    def _open_datagram(self, now: float, datagram: bytes) -> tuple[int, int, Message] | None:
        sender = claimed_sender(datagram)
        if (contact := self._contacts.get(sender)) is None:
            raise RejectedError("unknown sender")
        payload, session = contact.sessions.open(now, datagram), contact.sessions.peer_session
        if session != contact.peer_session:
            contact.start_over(now)
            contact.noted_at = -math.inf
        if not payload or session is None:
            return None
        packet, renewed = None, None
        if payload[0] == Content.WHOLE:
            packet = payload[1:]
        elif payload[0] == Content.PIECE:
            piece = Piece.decode(payload)
            packet, renewed = contact.receiver.take(now, piece), piece.renewed
            self._deadlines[sender] = min(contact.receiver.acknowledge_at, contact.sender.wake_at)
        elif payload[0] == Content.ACKNOWLEDGEMENT:
            contact.sender.take(now, Acknowledgement.decode(payload))
            self._pump(now, sender)
        else:
            raise RejectedError("malformed")
        if packet is None:
            return None
        term, message = self.peers.open_short(now, sender, session, packet, renewed)
        return None if isinstance(message, ClockNote) else (sender, term, message)

    def _pump(self, now: float, peer: int) -> None:
        """Sends the acknowledgement and the pieces that are due."""
        contact = self._contacts[peer]
        sender, receiver = contact.sender, contact.receiver
        if now >= receiver.acknowledge_at:
            contact.sessions.send(now, receiver.acknowledge(now).encode())
        if sender.transfers or sender.wake_at < math.inf:
            if expired := sender.cancel(lambda it: now > it.renewed + it.lasts_s):
                self.dropped["not delivered"] += expired
            for piece in sender.pieces(now):
                contact.sessions.send(now, piece.encode())
        self._deadlines[peer] = min(receiver.acknowledge_at, sender.wake_at)
        if self._deadlines[peer] == math.inf:
            del self._deadlines[peer]
