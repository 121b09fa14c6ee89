"""The host service: leads the swarm on the elected drone, and its own drone on a solo flight."""

import math
from collections.abc import Iterator

from lampyrid.runtime.config.drone import DroneConfig
from lampyrid.runtime.messages.base import Message
from lampyrid.runtime.messages.handover import Recollection
from lampyrid.runtime.messages.link import Leadership
from lampyrid.runtime.messages.operation import Command
from lampyrid.runtime.messages.planning import PlanBlocked
from lampyrid.runtime.messages.solo import SoloCommand
from lampyrid.runtime.service import Service
from lampyrid.services.host.leader import Office
from lampyrid.services.host.solo_commands import Pilot

STEP_S = 0.1


class HostService(Service):
    def __init__(self, config: DroneConfig) -> None:
        self._config = config
        self._office: Office | None = None
        self._lease_until = -math.inf
        self._pilot = Pilot(config)

    def handle(self, now: float, message: Message) -> Iterator[Message]:
        yield from self._pilot.handle(now, message)
        if isinstance(message, Command | PlanBlocked | Recollection | SoloCommand):
            self.wake_at = now
        if isinstance(message, Leadership):
            self._take_leadership(now, message)
        elif self._office:
            yield from self._office.handle(now, message)

    def tick(self, now: float) -> Iterator[Message]:
        yield from self._pilot.tick(now)
        self.wake_at = now + STEP_S if self._pilot.flight else self._pilot.status_due.next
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
            self.wake_at = now if self.wake_at > now + STEP_S else self.wake_at
