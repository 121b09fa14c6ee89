"""How many pieces of bulk data may be in flight to one peer. No I/O.

On a radio, loss says little about congestion, and a full queue is already too late for a lease. So
the window follows the delay, in the manner of LEDBAT. The queueing delay is the round trip less the
shortest one known. The window grows while that is short, and shrinks once it passes a target.
"""

from collections import deque

from lampyrid.runtime.timeouts import BULK_QUEUE_S
from lampyrid.runtime.transport.pieces import ACKNOWLEDGE_WITHIN_S, PIECE_BYTES

MAX_WINDOW = 64.0  # Pieces. It still carries 180 kB/s over a round trip of 0.4 s.

_FIRST_WINDOW = 3.0  # Pieces, on top of what the first rate puts in flight.
_FIRST_BYTES_S = 40_000  # About what one drone's map needs in a forest.
_GROWTH = 0.5  # Of the window in each round trip, while the queue is under half the target.
_LEAST_CUT = 0.1  # Of the window in each round trip, with the queue at the target.
_DEEPEST_CUT = 0.5  # The same, with the queue at twice the target or more.
_FILTERED_SAMPLES = 3  # The least of these is taken, since jitter is not a queue.
_SMOOTHING = 0.2  # The weight of a new sample in the mean round trip and its deviation.
_SHORTEST_TRIP_S = 0.005  # Keeps the rate finite on loopback.


class Pacer:
    """`base_s` is the shortest round trip, from small packets on a channel with no queue."""

    def __init__(self, base_s: float) -> None:
        self.window = min(_FIRST_WINDOW + _FIRST_BYTES_S * base_s / PIECE_BYTES, MAX_WINDOW)
        self._trip_s = base_s + BULK_QUEUE_S
        self._deviation_s = BULK_QUEUE_S / 2
        self._recent_s: deque[float] = deque(maxlen=_FILTERED_SAMPLES)

    @property
    def timeout_s(self) -> float:
        """A piece that is not acknowledged in this time is taken as lost."""
        return self._trip_s + 3 * self._deviation_s + ACKNOWLEDGE_WITHIN_S

    @property
    def bytes_s(self) -> float:
        return self.window * PIECE_BYTES / max(self._trip_s, _SHORTEST_TRIP_S)

    def measure(self, trip_s: float) -> None:
        # One packet that sat out a stall must not slow the repeats for long afterwards.
        error_s = min(trip_s, 2 * self.timeout_s) - self._trip_s
        self._trip_s += _SMOOTHING * error_s
        self._deviation_s += _SMOOTHING * (abs(error_s) - self._deviation_s)
        self._recent_s.append(trip_s)

    def adapt(self, pieces: int, base_s: float, *, window_was_full: bool) -> None:
        """`pieces` have just left the channel. A window that is not used does not grow."""
        load = (min(self._recent_s, default=base_s) - base_s) / BULK_QUEUE_S
        if load > 1:
            self.window -= pieces * min(_LEAST_CUT + (load - 1) * _DEEPEST_CUT, _DEEPEST_CUT)
        elif window_was_full:
            self.window += pieces * (_GROWTH if load < 0.5 else _GROWTH / self.window)
        self.window = min(max(self.window, 1.0), MAX_WINDOW)
