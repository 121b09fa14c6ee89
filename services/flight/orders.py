"""What the host has said lately, and whether an order is from the host at all."""

import math

from lampyrid.runtime.messages.flight import Order
from lampyrid.runtime.messages.link import Leadership


class Orders:
    """The link lets only the current term's orders through. This is a second gate, for an order
    that was already queued on the bus when the term changed."""

    def __init__(self) -> None:
        self.heard_at = -math.inf
        self.unlocalized_since = math.inf
        self.was_localized = False
        """Whether any order since take-off said so."""
        self.planned = True
        self._term = 0

    def follow(self, leadership: Leadership) -> None:
        if leadership.host is not None:
            self._term = leadership.term

    def admit(self, now: float, order: Order) -> bool:
        if order.term < self._term:
            return False
        self._term, self.heard_at, self.planned = order.term, now, order.planned
        self.was_localized |= order.localized
        self.unlocalized_since = math.inf if order.localized else min(self.unlocalized_since, now)
        return True

    def begin_flight(self, now: float) -> None:
        self.heard_at, self.unlocalized_since, self.was_localized = now, math.inf, False
