"""The offset between the autopilot's clock and ours.

Nothing arrives before it is sent. So every stamped message bounds the offset (their clock minus
ours) from below, and every answer to a TIMESYNC bounds it from above. Queueing only loosens a
bound, so the estimate is the middle between the tightest of each kind.

A process that stalls after reading its clock gives a false bound. Here that is rare, so the top
few lower bounds are discarded. A firmware simulator that has fallen behind does it with every
answer, so upper bounds that contradict the remaining lower ones are dropped.

The clocks may run at different rates: a firmware simulator's by several percent. When the lower
bounds show a clear slope, every bound is first carried along that slope to the present.
"""

import math
from collections import deque
from statistics import median

_WINDOW = 40  # Bounds of each kind: 20 s, over which two crystals part by a few milliseconds.
_SLOPE_WINDOW = 16  # The newest of them, as a simulator's rate changes with its load.
_SETTLING_REQUESTS = 20  # Sent quickly at first, so that the offset is good within a second.
# No multiples of a common loop period, so that some requests just catch the other side's loop.
_SETTLING_PERIOD_S = 0.0476
_PERIOD_S = 0.4876
_DISCARDED_SHARE = 1 / 8  # Of the lower bounds, from the top.
_LEAST_DRIFT_S = 0.02  # Over the slope's window. Less could be the beat between two loops.
_CLEAR_SLOPE = 6.0  # The drift over the window must be this many times the scatter about it.

_Bound = tuple[float, float]
"""Our time, and the bound on the offset then."""


class ClockSync:
    def __init__(self) -> None:
        self.request_at = -math.inf
        self._offset_s = -math.inf
        self._offset_at = 0.0
        self._slope = 0.0
        """Their rate over ours, less one."""
        self._lower: deque[_Bound] = deque(maxlen=_WINDOW)
        self._upper: deque[_Bound] = deque(maxlen=_WINDOW)
        self._best_lower: _Bound | None = None
        self._asked: deque[int] = deque(maxlen=_WINDOW)

    @property
    def settled(self) -> bool:
        return len(self._asked) >= _SETTLING_REQUESTS

    def request(self, now: float) -> int | None:
        """The `ts1` of a TIMESYNC to send, when one is due."""
        if now < self.request_at:
            return None
        self.request_at = now + (_PERIOD_S if self.settled else _SETTLING_PERIOD_S)
        if self._best_lower is not None:
            self._lower.append(self._best_lower)
            self._best_lower = None
            self._estimate(now)
        self._asked.append(round(now * 1e9))
        return self._asked[-1]

    def reply(self, now: float, asked_ns: int, theirs_ns: int) -> None:
        if asked_ns in self._asked:
            self._note_lower(now, theirs_ns / 1e9)
            self._upper.append((now, (theirs_ns - asked_ns) / 1e9))

    def local_time(self, now: float, stamp_s: float, wraps_after_s: float | None = None) -> float:
        """When, on our clock, the message that has just come with this stamp was stamped."""
        if wraps_after_s and math.isfinite(self._offset_s):
            stamp_s += wraps_after_s * round((now + self._offset_s - stamp_s) / wraps_after_s)
        self._note_lower(now, stamp_s)
        if not self._lower:
            self._offset_s = max(self._offset_s, stamp_s - now)
        return min(stamp_s - self._carried((self._offset_at, self._offset_s), now), now)

    def _note_lower(self, now: float, theirs_s: float) -> None:
        if self._best_lower is None or theirs_s - now > self._carried(self._best_lower, now):
            self._best_lower = now, theirs_s - now

    def _carried(self, bound: _Bound, now: float) -> float:
        return bound[1] + self._slope * (now - bound[0])

    def _estimate(self, now: float) -> None:
        recent = list(self._lower)[-_SLOPE_WINDOW:]
        self._slope = _clear_slope(recent)
        since = recent[0][0] if self._slope else -math.inf
        lowers, uppers = (
            sorted(
                (self._carried(bound, now) for bound in bounds if bound[0] >= since), reverse=True
            )
            for bounds in (self._lower, self._upper)
        )
        trusted = lowers[int(_DISCARDED_SHARE * len(lowers))]
        upper = min((bound for bound in uppers if bound >= trusted), default=trusted)
        self._offset_s = (upper + next(bound for bound in lowers if bound <= upper)) / 2
        self._offset_at = now


def _clear_slope(bounds: list[_Bound]) -> float:
    """Theil and Sen's median slope, or zero if noise could explain it."""
    span_s = bounds[-1][0] - bounds[0][0]
    slopes = [
        (later - earlier) / (end - start)
        for start, earlier in bounds
        for end, later in bounds
        if end - start > span_s / 4
    ]
    if len(bounds) < _SLOPE_WINDOW or not slopes:
        return 0.0
    slope = median(slopes)
    levels = [bound - slope * (time - bounds[0][0]) for time, bound in bounds]
    middle = median(levels)
    scatter_s = median(abs(level - middle) for level in levels)
    return slope if abs(slope) * span_s > max(_LEAST_DRIFT_S, _CLEAR_SLOPE * scatter_s) else 0.0
