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
from lampyrid.runtime.timeouts import HOST_STEP_S
from lampyrid.services.host.leader import Leader
from lampyrid.services.host.solo_commands import SoloCommands


class HostService(Service):
    def __init__(self, config: DroneConfig) -> None:
        self._config = config
        self._leader: Leader | None = None
        self._lease_until = -math.inf
        self._solo = SoloCommands(config)

    def handle(self, now: float, message: Message) -> Iterator[Message]:
        yield from self._solo.handle(now, message)
        if isinstance(message, Command | PlanBlocked | Recollection | SoloCommand):
            self.wake_at = now
        if isinstance(message, Leadership):
            self._take_leadership(now, message)
        elif self._leader:
            yield from self._leader.handle(now, message)

    def tick(self, now: float) -> Iterator[Message]:
        yield from self._solo.tick(now)
        self.wake_at = now + HOST_STEP_S if self._solo.flight else self._solo.status_due.next
        if self._leader and now < self._lease_until:
            self.wake_at = now + HOST_STEP_S
            yield from self._leader.tick(now)

    def _take_leadership(self, now: float, leadership: Leadership) -> None:
        """A lease that lapses and is renewed within its term leaves the leader as it was."""
        if self._leader and self._leader.term != leadership.term:
            self._leader = None
        leads = leadership.host == self._config.id
        self._lease_until = leadership.until if leads else -math.inf
        if leads:
            self._leader = self._leader or Leader(now, leadership.term, self._config)
            self.wake_at = now if self.wake_at > now + HOST_STEP_S else self.wake_at
