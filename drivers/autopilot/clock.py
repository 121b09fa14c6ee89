"""The offset between the autopilot's clock and ours.

Nothing arrives before it is sent. So every stamped message bounds the offset (their clock minus
ours) from below, and every answer to a TIMESYNC bounds it from above. Queueing only loosens a
bound, so the estimate is the middle between the tightest of each kind.

A process that stalls after reading its clock gives a false bound. Here that is rare, so the top
few lower bounds are doubted. A firmware simulator that has fallen behind does it with every answer,
so upper bounds that contradict the remaining lower ones are dropped.
"""

import math
from collections import deque

_WINDOW = 40
_SETTLING_REQUESTS = 20
_SETTLING_PERIOD_S = 0.0476
# No multiple of a common loop period, so that some requests just catch the other side's loop.
_PERIOD_S = 0.4876
_DISCARDED_SHARE = 1 / 8


class ClockSync:
    def __init__(self) -> None:
        self.request_at = -math.inf
        self._offset_s = -math.inf
        self._lower: deque[float] = deque(maxlen=_WINDOW)
        self._upper: deque[float] = deque(maxlen=_WINDOW)
        self._best_lower = -math.inf
        self._asked: deque[int] = deque(maxlen=_WINDOW)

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
        self._best_lower = max(self._best_lower, theirs_ns / 1e9 - now)
        self._upper.append((theirs_ns - asked_ns) / 1e9)

    def local_time(self, now: float, stamp_s: float, wraps_after_s: float | None = None) -> float:
        """When, on our clock, the message that has just come with this stamp was stamped."""
        if wraps_after_s and math.isfinite(self._offset_s):
            stamp_s += wraps_after_s * round((now + self._offset_s - stamp_s) / wraps_after_s)
        self._best_lower = max(self._best_lower, stamp_s - now)
        if not self._lower:
            self._offset_s = max(self._offset_s, stamp_s - now)
        return min(stamp_s - self._offset_s, now)

    def _estimate(self) -> None:
        lowers = sorted(self._lower, reverse=True)
        trusted = lowers[int(_DISCARDED_SHARE * len(lowers))]
        upper = min((bound for bound in self._upper if bound >= trusted), default=trusted)
        self._offset_s = (upper + next(bound for bound in lowers if bound <= upper)) / 2
