"""Which part of its map a mapper sends next, so that no block is on its way twice. No I/O."""

import math

from lampyrid.runtime.messages.mapping import MapAllowance
from lampyrid.runtime.timeouts import MAP_RECEIPT_SILENCE_S, MAP_RESEND_S

_SMALLEST_BYTES = 500  # A smaller change would be mostly headers.


class Upload:
    """Each change starts at the version where the last one ended, without waiting for receipts.

    It goes back to the host's version when that falls, as under a new host, or stops rising.
    """

    def __init__(self) -> None:
        self.since = 0
        self._allowance = MapAllowance()
        self._host_has = 0
        self._unanswered: dict[int, int] = {}  # The bytes of each change, by its last version.
        self._receipt_at = self._waiting_since = -math.inf

    def start_over(self) -> None:
        self._host_has = 0
        self._go_back()

    def allow(self, now: float, allowance: MapAllowance) -> None:
        self._allowance = allowance
        if allowance.oldest_held is not None and allowance.oldest_held <= self._host_has:
            self._waiting_since = now  # The link is still repeating what the host lacks.

    def take_receipt(self, now: float, version: int) -> None:
        before, self._host_has, self._receipt_at = self._host_has, version, now
        if version < before:
            self._go_back()
        elif version > before:
            self.since, self._waiting_since = max(self.since, version), now
            self._unanswered = {to: size for to, size in self._unanswered.items() if to > version}

    def room(self, now: float) -> float:
        """The bytes that a change from `since` may have now. With no host, there are none."""
        if self._unanswered and self._receipt_at > self._waiting_since + MAP_RESEND_S:
            self._go_back()
        size, window = self._allowance.size, self._allowance.window
        room = math.inf if size is None else size
        if window is not None:
            room = min(room, window - sum(self._unanswered.values()))
        answered = now - self._receipt_at < MAP_RECEIPT_SILENCE_S
        return room if answered and room >= _SMALLEST_BYTES else 0

    def note_sent(self, now: float, until: int, size: int) -> None:
        if not self._unanswered:
            self._waiting_since = now
        self.since, self._unanswered[until] = until, size

    def _go_back(self) -> None:
        self.since, self._unanswered = self._host_has, {}
