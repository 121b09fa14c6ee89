"""Decides which order is an operator's new command to take off."""

import math
from collections import deque

from msgspec.structs import replace

from lampyrid.runtime.messages.flight import Action, Order

VALID_S = 3.0
"""A drone that becomes ready later than this must not leap into the air."""

_LONGEST_GAP_S = 5.0  # Of silence. The host repeats a launch for this long.
_REMEMBERED = 256  # Launch numbers: far more than a day's flying uses.


class Launches:
    def __init__(self) -> None:
        self.last = 0
        """The last number used up."""
        self.waiting: Order | None = None
        self._waiting_since = 0.0
        self._used: deque[int] = deque(maxlen=_REMEMBERED)
        self._heard_at = -math.inf

    def hear(self, now: float, order: Order, *, armed: bool) -> None:
        after_silence, self._heard_at = now - self._heard_at > _LONGEST_GAP_S, now
        if self.waiting and (order.action in (Action.HOLD, Action.LAND)):
            self.use()
        if order.launch == 0 or order.launch in self._used:
            return
        # After a silence or a restart there is no telling how old the command is.
        if after_silence or order.action in (Action.HOLD, Action.LAND):
            self._use(order.launch)
        elif order.action is Action.FLY and not self.waiting:
            # A vehicle that lands while the command waits must not arm again.
            self.waiting = replace(order, may_arm=order.may_arm and not armed)
            self._waiting_since = now

    def expired(self, now: float) -> bool:
        return self.waiting is not None and now - self._waiting_since > VALID_S

    def use(self) -> None:
        if self.waiting:
            self._use(self.waiting.launch)
            self.waiting = None

    def _use(self, launch: int) -> None:
        self._used.append(launch)
        self.last = launch
