"""What every onboard service is: time and messages in, messages out."""

import math
from collections.abc import Iterable, Sequence

from lampyrid.runtime.messages.base import Message


class Service:
    """A plain object that a runner drives. It reads no clock, and never sleeps or waits.

    `now` is this drone's monotonic clock in seconds; its zero is arbitrary. A service that has
    devices is handed them when it is made, and none of their methods may block.
    """

    wake_at: float = -math.inf
    """When `tick` is next due. A service moves it forward as it runs."""

    def handle(self, now: float, message: Message) -> Iterable[Message]:
        """React to a message on one of the topics that the service table lists for it."""
        return ()

    def tick(self, now: float) -> Iterable[Message]:
        """Called once `wake_at` has passed, and earlier when one of `descriptors` is readable."""
        self.wake_at = math.inf
        return ()

    def descriptors(self) -> Sequence[int]:
        """The open files that should wake this service. The list may change between ticks."""
        return ()

    def close(self) -> None:
        """Release the devices."""


class Every:
    """A periodic deadline that neither drifts nor bursts after a stall."""

    def __init__(self, period_s: float) -> None:
        self.period_s = period_s
        self.next = -math.inf

    def due(self, now: float) -> bool:
        """Whether the deadline has passed. If so, it moves on to the next one."""
        if now < self.next:
            return False
        self.next += self.period_s
        if self.next <= now:
            self.next = now + self.period_s
        return True
