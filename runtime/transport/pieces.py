"""What a datagram's payload holds, and the receiver of packets that come in pieces. No I/O.

Each sending of a piece has a new serial number. An acknowledgement lists the recent serials that
have arrived, so the sender repeats only what is missing, and a lost acknowledgement costs nothing.
"""

import math
import struct
from collections import deque
from enum import IntEnum
from typing import NamedTuple

from lampyrid.runtime.transport.sessions import MAX_PAYLOAD_BYTES
from lampyrid.runtime.wire import MAX_PACKET_BYTES, RejectedError

ACKNOWLEDGE_WITHIN_S = 0.02  # Waiting for the rest of a burst saves acknowledgements.
ACKNOWLEDGED_SERIALS = 128  # So many of the newest are listed. More than are ever in flight.

_PIECE_HEADER = struct.Struct(">B?IIBBd")
_ACKNOWLEDGEMENT = struct.Struct(f">BIH{ACKNOWLEDGED_SERIALS // 8}s")
_MAX_PARTIAL = 64  # Packets of which some pieces have come. The least recently added to goes.
_REMEMBERED = 256  # Finished packets, so that pieces sent twice don't deliver one twice.

MAX_WHOLE_BYTES = MAX_PAYLOAD_BYTES - 1
PIECE_BYTES = MAX_PAYLOAD_BYTES - _PIECE_HEADER.size

assert MAX_PACKET_BYTES <= 255 * PIECE_BYTES, "the count of pieces must fit in a byte"


class Content(IntEnum):
    """The first byte of a payload."""

    WHOLE = 0
    PIECE = 1
    ACKNOWLEDGEMENT = 2


class Piece(NamedTuple):
    """`renewed` is when the sender last stood by the packet, on the sender's clock."""

    ends_burst: bool
    serial: int
    packet: int
    place: int
    total: int
    renewed: float
    data: bytes

    def encode(self) -> bytes:
        return _PIECE_HEADER.pack(Content.PIECE, *self[:-1]) + self.data

    @classmethod
    def decode(cls, payload: bytes) -> "Piece":
        if len(payload) < _PIECE_HEADER.size:
            raise RejectedError("malformed")
        piece = cls._make((*_PIECE_HEADER.unpack_from(payload)[1:], payload[_PIECE_HEADER.size :]))
        if piece.place >= piece.total or not math.isfinite(piece.renewed):
            raise RejectedError("malformed")
        return piece


class Acknowledgement(NamedTuple):
    """Bit n of `arrived` is for the serial `newest - n`, and `newest` arrived `held_s` ago."""

    newest: int
    held_s: float
    arrived: int

    def encode(self) -> bytes:
        bits = self.arrived.to_bytes(ACKNOWLEDGED_SERIALS // 8)
        held_ms = min(int(1000 * self.held_s), 0xFFFF)
        return _ACKNOWLEDGEMENT.pack(Content.ACKNOWLEDGEMENT, self.newest, held_ms, bits)

    @classmethod
    def decode(cls, payload: bytes) -> "Acknowledgement":
        if len(payload) != _ACKNOWLEDGEMENT.size:
            raise RejectedError("malformed")
        _, newest, held_ms, bits = _ACKNOWLEDGEMENT.unpack(payload)
        return cls(newest, held_ms / 1000, int.from_bytes(bits))


class Receiver:
    """Joins one peer's pieces."""

    def __init__(self) -> None:
        self.acknowledge_at = math.inf
        self._newest, self._newest_at, self._arrived = -1, 0.0, 0
        self._partial: dict[int, dict[int, bytes]] = {}
        self._finished: deque[int] = deque(maxlen=_REMEMBERED)

    def take(self, now: float, piece: Piece) -> bytes | None:
        """The packet, if this piece completes it."""
        self._note_arrival(now, piece)
        if piece.packet in self._finished:
            return None
        parts = self._partial.pop(piece.packet, {})
        parts[piece.place] = piece.data
        if len(parts) >= piece.total:
            self._finished.append(piece.packet)
            return b"".join(parts[place] for place in sorted(parts))
        self._partial[piece.packet] = parts
        if len(self._partial) > _MAX_PARTIAL:
            del self._partial[next(iter(self._partial))]
        return None

    def acknowledge(self, now: float) -> Acknowledgement:
        self.acknowledge_at = math.inf
        return Acknowledgement(self._newest, now - self._newest_at, self._arrived)

    def _note_arrival(self, now: float, piece: Piece) -> None:
        ahead = piece.serial - self._newest
        if ahead > 0:
            self._arrived <<= min(ahead, ACKNOWLEDGED_SERIALS)
            self._newest, self._newest_at = piece.serial, now
        self._arrived |= 1 << min(self._newest - piece.serial, ACKNOWLEDGED_SERIALS)
        self._arrived %= 1 << ACKNOWLEDGED_SERIALS
        due = now if piece.ends_burst else now + ACKNOWLEDGE_WITHIN_S
        self.acknowledge_at = min(self.acknowledge_at, due)
