"""Has a service that speaks only when asked say that it is there."""

from collections.abc import Iterator

from lampyrid.runtime.messages.base import Message
from lampyrid.runtime.messages.health import Pulse
from lampyrid.runtime.service import Every, Service
from lampyrid.runtime.timeouts import PULSE_PERIOD_S


class Pulsing(Service):
    """For a service that has no devices to wake it."""

    def __init__(self, service: Service, pulse: Pulse) -> None:
        self._service = service
        self._pulse = pulse
        self._due = Every(PULSE_PERIOD_S)

    def handle(self, now: float, message: Message) -> Iterator[Message]:
        yield from self._service.handle(now, message)
        self.wake_at = min(self._service.wake_at, self._due.next)

    def tick(self, now: float) -> Iterator[Message]:
        if now >= self._service.wake_at:
            yield from self._service.tick(now)
        if self._due.due(now):
            yield self._pulse
        self.wake_at = min(self._service.wake_at, self._due.next)

    def close(self) -> None:
        self._service.close()
