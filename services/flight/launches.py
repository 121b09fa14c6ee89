"""Decides which order is an operator's new command to take off."""

from collections import deque

from lampyrid.runtime.messages.flight import Action, Order

VALID_S = 3.0
"""A drone that becomes ready later than this must not leap into the air."""

_REMEMBERED = 256


class Launches:
    def __init__(self) -> None:
        self.last = 0
        """The last number used up."""
        self.waiting: Order | None = None
        self._waiting_since = 0.0
        self._used: deque[int] = deque(maxlen=_REMEMBERED)
        self._heard_any = False

    def hear(self, now: float, order: Order) -> None:
        first, self._heard_any = not self._heard_any, True
        if self.waiting and (order.action in (Action.HOLD, Action.LAND)):
            self.use()
        if order.launch == 0 or order.launch in self._used:
            return
        # The first order may be older than this process, which may already have flown it.
        if first or order.action in (Action.HOLD, Action.LAND):
            self._use(order.launch)
        elif order.action is Action.FLY and not self.waiting:
            self.waiting, self._waiting_since = order, now

    def expired(self, now: float) -> bool:
        return self.waiting is not None and now - self._waiting_since > VALID_S

    def use(self) -> None:
        if self.waiting:
            self._use(self.waiting.launch)
            self.waiting = None

    def _use(self, launch: int) -> None:
        self._used.append(launch)
        self.last = launch
