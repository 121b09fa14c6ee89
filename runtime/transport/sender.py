"""Sends packets to one peer in pieces, and repeats the pieces that are lost. No I/O.

Control packets go at once, the newest first. Bulk packets go within the pacer's window. A packet
is held once, until all of it is acknowledged or it expires.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from lampyrid.runtime.messages.base import Message
from lampyrid.runtime.transport.pacing import MAX_WINDOW, Pacer
from lampyrid.runtime.transport.pieces import (
    ACKNOWLEDGED_SERIALS,
    PIECE_BYTES,
    Acknowledgement,
    Piece,
)

MAX_TRANSFERS = 48  # Packets held for one peer. Fewer than its receiver keeps in part.

_CONTROL_WINDOW = 32  # Pieces in flight. The longest path has about 20.
_PATIENT_TIMEOUTS = 3  # After so many with no acknowledgement, one piece at a time probes.
_PROBE_GAP_S = 0.25  # The least time between those probes.

assert MAX_WINDOW + _CONTROL_WINDOW < ACKNOWLEDGED_SERIALS, "all in flight must be listed"


@dataclass(eq=False)
class Transfer:
    message: Message
    number: int
    total: int
    bulk: bool
    renewed: float
    lasts_s: float
    missing: dict[int, bytes]
    """The pieces that have not been acknowledged, by place."""
    unsent: list[int]


@dataclass
class _Sent:
    transfer: Transfer
    place: int
    time: float


class Sender:
    """`base_s` gives the shortest round trip to the peer."""

    def __init__(self, base_s: Callable[[], float]) -> None:
        self.transfers: list[Transfer] = []
        self.wake_at = math.inf
        self._base_s = base_s
        self._pacer: Pacer | None = None
        self._in_flight: dict[int, _Sent] = {}
        self._overdue: dict[int, _Sent] = {}  # Taken as lost, but they may yet be acknowledged.
        self._serial = self._packets = self._timeouts = 0
        self._window_was_full = False

    @property
    def pacer(self) -> Pacer:
        """Made at its first use, by when the round trip is known."""
        self._pacer = self._pacer or Pacer(self._base_s())
        return self._pacer

    def room(self, within_s: float) -> int:
        """How many more bytes of bulk data could be on their way within that time."""
        if self._timeouts >= _PATIENT_TIMEOUTS:
            return 0
        waiting = sum(len(transfer.unsent) for transfer in self.transfers)
        return max(int(self.pacer.bytes_s * within_s) - waiting * PIECE_BYTES, 0)

    def renew(self, now: float, message: Message) -> bool:
        """Whether an equal message is on its way. If so, that now stands for this one."""
        for transfer in reversed(self.transfers):
            if type(transfer.message) is type(message):
                if transfer.message != message:
                    return False
                transfer.renewed = now
                return True
        return False

    def add(
        self, now: float, message: Message, packet: bytes, lasts_s: float, *, bulk: bool
    ) -> None:
        starts = range(0, len(packet), PIECE_BYTES)
        pieces = {place: packet[at : at + PIECE_BYTES] for place, at in enumerate(starts)}
        self._packets += 1
        self.transfers.append(
            Transfer(message, self._packets, len(pieces), bulk, now, lasts_s, pieces, list(pieces))
        )

    def cancel(self, unwanted: Callable[[Transfer], bool]) -> int:
        """Returns how many packets were dropped."""
        count = len(self.transfers)
        self.transfers = [transfer for transfer in self.transfers if not unwanted(transfer)]
        return count - len(self.transfers)

    def take(self, now: float, acknowledgement: Acknowledgement) -> None:
        newest, held_s, arrived = acknowledgement
        if last := self._in_flight.get(newest) or self._overdue.get(newest):
            self.pacer.measure(now - last.time - held_s)
            self._timeouts = 0
        bulk = 0
        for record in (self._overdue, self._in_flight):
            for serial in [serial for serial in record if serial <= newest]:
                sent = record.pop(serial)
                bulk += sent.transfer.bulk and record is self._in_flight
                if arrived >> min(newest - serial, ACKNOWLEDGED_SERIALS) & 1:
                    sent.transfer.missing.pop(sent.place, None)
                    if sent.place in sent.transfer.unsent:
                        sent.transfer.unsent.remove(sent.place)
                elif record is self._in_flight:
                    _send_again(sent)
        self.pacer.adapt(bulk, self._base_s(), window_was_full=self._window_was_full)
        self.cancel(lambda transfer: not transfer.missing)

    def pieces(self, now: float) -> list[Piece]:
        """What is to be sent now."""
        self._time_out(now)
        bulk = sum(sent.transfer.bulk for sent in self._in_flight.values())
        room = {
            True: int(self.pacer.window) - bulk,
            False: _CONTROL_WINDOW - (len(self._in_flight) - bulk),
        }
        limit = 1 - len(self._in_flight) if self._timeouts >= _PATIENT_TIMEOUTS else math.inf
        burst: list[Piece] = []
        for it in sorted(self.transfers, key=_urgency):
            while it.unsent and room[it.bulk] > 0 and len(burst) < limit:
                place = it.unsent.pop(0)
                room[it.bulk] -= 1
                self._serial += 1
                self._in_flight[self._serial] = _Sent(it, place, now)
                data = it.missing[place]
                burst.append(
                    Piece(False, self._serial, it.number, place, it.total, it.renewed, data)
                )
        if burst:
            burst[-1] = burst[-1]._replace(ends_burst=True)
            self._window_was_full = room[True] <= 0
        oldest = next(iter(self._in_flight.values()), None)
        self.wake_at = oldest.time + self._timeout_s() if oldest else math.inf
        return burst

    def _timeout_s(self) -> float:
        probing = self._timeouts >= _PATIENT_TIMEOUTS
        return max(self.pacer.timeout_s, _PROBE_GAP_S if probing else 0.0)

    def _time_out(self, now: float) -> None:
        timeout_s = self._timeout_s()
        late = [serial for serial, sent in self._in_flight.items() if now >= sent.time + timeout_s]
        self._timeouts += bool(late)
        for serial in late:
            self._overdue[serial] = self._in_flight.pop(serial)
            _send_again(self._overdue[serial])
        while len(self._overdue) > ACKNOWLEDGED_SERIALS:
            del self._overdue[next(iter(self._overdue))]


def _send_again(sent: _Sent) -> None:
    if sent.place in sent.transfer.missing and sent.place not in sent.transfer.unsent:
        sent.transfer.unsent.insert(0, sent.place)


def _urgency(transfer: Transfer) -> tuple[bool, int]:
    """Bulk goes in the order given, since the mapper has already put the nearest first."""
    return transfer.bulk, transfer.number if transfer.bulk else -transfer.number
