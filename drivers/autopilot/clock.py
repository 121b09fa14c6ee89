"""The offset between another device's clock and ours.

Nothing arrives before it is sent. So every stamped message bounds the offset (their clock minus
ours) from below, and every answer to a TIMESYNC bounds it from above. The estimate is the middle
of the range that the most bounds agree on (Marzullo's algorithm), so that neither queueing nor
a process that stalls after reading its clock moves it.
"""

import math
from collections import deque

_WINDOW = 40
_SETTLING_REQUESTS = 20
_SETTLING_PERIOD_S = 0.0476
# No multiple of a common loop period, so that some requests just catch the other side's loop.
_PERIOD_S = 0.4876
_STEP_S = 0.02
_STEP_REPLIES = 3


class ClockSync:
    def __init__(self) -> None:
        self.request_at = -math.inf
        self._offset_s = -math.inf
        self._lower: deque[float] = deque(maxlen=_WINDOW)
        self._upper: deque[float] = deque(maxlen=_WINDOW)
        self._best_lower = -math.inf
        self._asked: deque[int] = deque(maxlen=_WINDOW)
        self._disagreements = 0

    @property
    def settled(self) -> bool:
        return len(self._asked) >= _SETTLING_REQUESTS

    def request(self, now: float) -> int | None:
        """The `ts1` of a TIMESYNC to send, when one is due."""
        if now < self.request_at:
            return None
        self.request_at = now + (_PERIOD_S if self.settled else _SETTLING_PERIOD_S)
        if math.isfinite(self._best_lower):
            self._lower.append(self._best_lower)
            self._best_lower = -math.inf
            self._estimate()
        self._asked.append(round(now * 1e9))
        return self._asked[-1]

    def reply(self, now: float, asked_ns: int, theirs_ns: int) -> None:
        if asked_ns not in self._asked:
            return
        lower, upper = theirs_ns / 1e9 - now, (theirs_ns - asked_ns) / 1e9
        agrees = lower - _STEP_S <= self._offset_s <= upper + _STEP_S
        self._disagreements = 0 if agrees else self._disagreements + 1
        if self._disagreements >= _STEP_REPLIES:
            self._lower.clear()
            self._upper.clear()
            self._best_lower = -math.inf
        self._best_lower = max(self._best_lower, lower)
        self._upper.append(upper)

    def local_time(self, now: float, stamp_s: float, wraps_after_s: float | None = None) -> float:
        """When, on our clock, the message that has just come with this stamp was stamped."""
        if wraps_after_s and math.isfinite(self._offset_s):
            stamp_s += wraps_after_s * round((now + self._offset_s - stamp_s) / wraps_after_s)
        self._best_lower = max(self._best_lower, stamp_s - now)
        if not self._lower or not self._upper:
            self._offset_s = max(self._offset_s, stamp_s - now)
        return min(stamp_s - self._offset_s, now)

    def _estimate(self) -> None:
        if not self._upper:
            self._offset_s = max(self._lower)
            return
        bounds = sorted(
            [(bound, False) for bound in self._lower] + [(bound, True) for bound in self._upper]
        )
        # Sweeping upwards, each lower bound passed is one more that holds, each upper one fewer.
        holding, most, start, end = 0, 0, bounds[0][0], bounds[0][0]
        for bound, is_upper in bounds:
            if is_upper and holding == most:
                end = bound
            holding += -1 if is_upper else 1
            if holding > most:
                most, start, end = holding, bound, bound
        self._offset_s = (start + end) / 2
