"""`stop`, `hold` and `land` for the whole swarm, which go straight to every drone. No I/O."""

import random
from collections.abc import Collection, Iterable, Iterator, Sequence

from lampyrid.runtime.messages.base import Message, Triple
from lampyrid.runtime.messages.direct import Receipt
from lampyrid.runtime.messages.operation import Phase, SwarmStatus, Verb
from lampyrid.runtime.messages.solo import SoloStatus
from lampyrid.runtime.messages.verbs import HALTS
from lampyrid.runtime.timeouts import STATUS_LIFE_S
from lampyrid.tools.ground.operate import confirmation
from lampyrid.tools.ground.operate.contact import drones
from lampyrid.tools.ground.operate.exchange import NOTICE_S
from lampyrid.tools.ground.operate.receipts import Receipts
from lampyrid.tools.ground.operate.swarm_tracker import SwarmTracker


def track(
    now: float,
    fleet: Collection[int],
    verb: Verb,
    waypoints: Sequence[Triple] = (),
    *,
    timeout_s: float | None = None,
    wait: bool = False,
    rng: random.Random | None = None,
) -> SwarmTracker:
    """The tracker for any command to the whole swarm."""
    if verb in HALTS:
        return HaltTracker(now, fleet, verb, timeout_s=timeout_s, wait=wait, rng=rng)
    return SwarmTracker(now, fleet, verb, waypoints, timeout_s=timeout_s, wait=wait, rng=rng)


class HaltTracker(SwarmTracker):
    """Succeeds once each drone's own receipt shows the order carried out, with a host or without.

    The order goes through the host as well. A drone of the first release gives no receipt, and is
    judged by the host's status. So is the whole swarm, until some drone shows that it is newer.
    """

    def __init__(
        self,
        now: float,
        fleet: Collection[int],
        verb: Verb,
        *,
        timeout_s: float | None = None,
        wait: bool = False,
        rng: random.Random | None = None,
    ) -> None:
        super().__init__(now, fleet, verb, timeout_s=timeout_s, wait=wait, rng=rng)
        self._receipts = Receipts(now, verb, fleet, alone=False, until_down=self._wait)
        self._newer: set[int] = set()
        """The drones that are known to give receipts."""
        self._heard_at = now
        self._exchange.renumber(0)

    def handle(self, now: float, message: Message) -> Iterable[Message]:
        if self.over:
            return ()
        if isinstance(message, Receipt):
            self._newer.add(message.drone)
            self._heard_at = now
            if void_below := self._receipts.hear(now, message, self._exchange.number):
                self._exchange.renumber(void_below)
                self.wake_at = now
        elif isinstance(message, SwarmStatus):
            self._newer |= {it.drone for it in message.drones if it.flight and it.flight.command}
        if not self._newer or isinstance(message, SoloStatus):
            super().handle(now, message)
        elif isinstance(message, SwarmStatus):
            self._contact.hear(now, message)
            self._hear_host(now, message)
        if self._newer:
            self.acknowledged = self.acknowledged - self._newer | self._receipts.done
            self._conclude(now)
        return ()

    def _commands(self, now: float) -> Iterator[Message]:
        yield from self._receipts.orders(now, self._exchange.number)
        yield from super()._commands(now)

    def _check_deadlines(self, now: float) -> None:
        if self._newer:
            self._conclude(now)
        else:
            super()._check_deadlines(now)

    def _hear_host(self, now: float, status: SwarmStatus) -> None:
        self._heard_at = now
        # Once a drone has the order, a higher number could undo another operator's later command.
        if not self._receipts.latest or status.command == self._exchange.number:
            self._exchange.hear("The host", status.command, status.refusal)
        if self._exchange.accepted:
            verb = Verb.LAND if self.verb is Verb.LAND else Verb.HOLD
            obeying = (it.drone for it in status.drones if confirmation.obeys(verb, status, it))
            self.acknowledged |= set(obeying) - self._newer

    def _conclude(self, now: float) -> None:
        missing = self._fleet - self.acknowledged
        awaited = missing - self._receipts.refusals.keys()
        if awaited and now <= self._began + self._timeout_s:
            if now > self._began + NOTICE_S:
                self._tell(f"So far {drones(self.acknowledged)}; waiting for {drones(awaited)}.")
            return
        if self.verb is Verb.HOLD and self._receipts.down == self._fleet:
            # With nothing to hold, only the host can say whether a take-off was called off.
            if self._exchange.rejection:
                self._end(self._exchange.rejection)
            if self.over or (self._exchange.is_open and now < self._began + STATUS_LIFE_S):
                return
        self._tell_acknowledged()
        if self._wait and self._is_landing(now):
            return
        reasons = "; ".join(map(self._explain, sorted(missing)))
        if missing:
            self._end(f"No acknowledgement from {drones(missing)}: {reasons}")
        elif self._wait and not self._is_down():
            self._end(f"`{self.verb}` stands, but contact is lost before all are down")
        else:
            if self._wait:
                self._tell("The swarm is on the ground.")
            self._end("")

    def _is_down(self) -> bool:
        """Of the drones that have acknowledged."""
        status, up = self._contact.status, self.acknowledged - self._receipts.down
        return not up or (not up & self._newer and bool(status and status.phase is Phase.GROUNDED))

    def _is_landing(self, now: float) -> bool:
        heard_at = max(
            self._receipts.heard_at(self.acknowledged - self._receipts.down), self._began
        )
        if not self.acknowledged <= self._newer:
            heard_at = self._heard_at
        return not self._is_down() and now < heard_at + self._timeout_s

    def _explain(self, drone: int) -> str:
        status = self._contact.status
        known = [it for it in status.drones if it.drone == drone and it.flight] if status else []
        if why := self._receipts.explain(drone):
            return why
        if status and known and drone not in self._newer:
            return confirmation.explain(status, known[0])
        return f"drone {drone} is not heard"
