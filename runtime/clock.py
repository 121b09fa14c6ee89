"""The offset between two monotonic clocks, from the packets that cross between them.

A packet's lag, its arrival time minus its sending time, is the offset plus its delay. Queues only
ever add delay, so each side keeps the least lag that it has seen and tells the other. Half the
difference of the two is the offset, wrong by half the difference of the best delays.
"""

import math

MAX_DRIFT = 2e-4  # s/s. Two ordinary crystals differ by less.
STANDSTILL_S = 0.05  # A round trip this far below zero means that a clock has stood still.


class PeerClock:
    def __init__(self) -> None:
        self.least_lag = math.inf
        self.least_lag_there: float | None = None
        self._updated = 0.0

    def observe(self, now: float, sent: float) -> None:
        # The minimum creeps up no faster than the clocks can drift, so it follows them while a
        # backlog of old packets, however long, still looks old.
        crept = self.least_lag + MAX_DRIFT * (now - self._updated)
        self.least_lag = min(crept, now - sent)
        self._updated = now

    def take_note(self, now: float, sent: float, least_lag_there: float) -> None:
        """A laptop's clock stops while it sleeps, and then the least lag on one side is too low."""
        self.least_lag_there = least_lag_there
        if self.least_lag + least_lag_there < -STANDSTILL_S:
            self.least_lag = now - sent

    @property
    def offset_s(self) -> float | None:
        """What to add to the peer's times. None until packets have crossed both ways."""
        if self.least_lag_there is None:
            return None
        return (self.least_lag - self.least_lag_there) / 2

    @property
    def round_trip_s(self) -> float:
        """The shortest, in which the offset cancels. 0 until packets have crossed both ways."""
        if self.least_lag_there is None:
            return 0.0
        return max(self.least_lag + self.least_lag_there, 0.0)
