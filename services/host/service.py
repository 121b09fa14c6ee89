"""The host service: idle on every drone but the elected one."""

import math
from collections.abc import Iterator

from lampyrid.runtime.config.drone import DroneConfig
from lampyrid.runtime.messages.base import Message
from lampyrid.runtime.messages.handover import Recollection
from lampyrid.runtime.messages.link import Leadership
from lampyrid.runtime.messages.operation import Command
from lampyrid.runtime.messages.planning import PlanBlocked
from lampyrid.runtime.service import Service
from lampyrid.services.host.office import Office

STEP_S = 0.1


class HostService(Service):
    def __init__(self, config: DroneConfig) -> None:
        self._config = config
        self._office: Office | None = None
        self._lease_until = -math.inf

    def handle(self, now: float, message: Message) -> Iterator[Message]:
        if isinstance(message, Leadership):
            self._take_leadership(now, message)
        elif self._office:
            yield from self._office.handle(now, message)
            if isinstance(message, Command | PlanBlocked | Recollection):
                self.wake_at = now

    def tick(self, now: float) -> Iterator[Message]:
        self.wake_at = math.inf
        if self._office and now < self._lease_until:
            self.wake_at = now + STEP_S
            yield from self._office.tick(now)

    def _take_leadership(self, now: float, leadership: Leadership) -> None:
        """A lease that lapses and is renewed within its term leaves the office as it was."""
        if self._office and self._office.term != leadership.term:
            self._office = None
        leads = leadership.host == self._config.id
        self._lease_until = leadership.until if leads else -math.inf
        if leads:
            self._office = self._office or Office(now, leadership.term, self._config)
            self.wake_at = now if self.wake_at == math.inf else self.wake_at
