"""A command to the whole swarm, until the drones have acted on it. No I/O."""

import math
import random
from collections.abc import Collection, Iterable, Iterator, Sequence

from lampyrid.runtime.messages.base import Message, Triple
from lampyrid.runtime.messages.operation import Command, DroneStatus, SwarmStatus, Verb
from lampyrid.runtime.messages.solo import SoloCommand, SoloStatus
from lampyrid.runtime.timeouts import SOLO_CALL_S, STATUS_LIFE_S
from lampyrid.tools.ground.operate import confirmation
from lampyrid.tools.ground.operate.contact import Contact, drones
from lampyrid.tools.ground.operate.exchange import EMERGENCIES, NOTICE_S, CommandTracker, Exchange


class SwarmTracker(CommandTracker):
    """Repeats the command until the host answers, then waits for each drone to show that it obeys.

    `timeout_s` bounds each of the two. With `wait`, it goes on until the swarm has done the job.
    HOLD and LAND also go straight to every drone that flies solo, which may have no host.
    """

    def __init__(
        self,
        now: float,
        fleet: Collection[int],
        verb: Verb,
        waypoints: Sequence[Triple] = (),
        *,
        timeout_s: float | None = None,
        wait: bool = False,
        rng: random.Random | None = None,
    ) -> None:
        super().__init__(now, verb, waypoints, timeout_s, rng)
        self._fleet = set(fleet)
        self._wait = wait and verb not in (Verb.HOLD, Verb.STOP)
        self._contact = Contact()
        self._solos: dict[int, Exchange] = {}
        self._host: int | None = None
        self._since = now
        self._refused_at = math.inf
        self._shortfall: str | None = None
        """None until the acknowledgements have been counted."""

    def handle(self, now: float, message: Message) -> Iterable[Message]:
        self._contact.hear(now, message)
        if self.over:
            return ()
        if isinstance(message, SoloStatus) and self.verb in EMERGENCIES:
            self._call(message)
        elif isinstance(message, SwarmStatus):
            if self._exchange.is_open:
                self._seek_answer(now, message)
            if self._exchange.accepted:
                self._follow(now, message)
        return ()

    def _commands(self, now: float) -> Iterator[Message]:
        still = self.verb is Verb.STOP
        verb = Verb.HOLD if still else self.verb
        if self._exchange.is_due:
            yield Command(self._exchange.number, verb, self._waypoints, still)
        for drone, call in self._solos.items():
            if call.is_due:
                yield SoloCommand(drone, call.number, verb)

    def _call(self, status: SoloStatus) -> None:
        if status.phase and status.drone not in self._solos:
            self._solos[status.drone] = Exchange(self.verb, self._rng)
        if call := self._solos.get(status.drone):
            call.hear(f"Drone {status.drone}", status.command, status.refusal)
            if call.accepted:
                self.acknowledged.add(status.drone)
                self._tell(f"Drone {status.drone}, flying solo, accepted `{self.verb}`.")

    def _seek_answer(self, now: float, status: SwarmStatus) -> None:
        exchange, number = self._exchange, self._exchange.number
        exchange.hear("The host", status.command, status.refusal)
        if exchange.number != number:
            self.wake_at = now
        if exchange.accepted:
            self._host, self._since = status.host, now
            self._tell(f"Drone {status.host}, the host, accepted `{self.verb}`.")
        elif exchange.rejection:
            self._refused_at = now
            if self.verb not in EMERGENCIES or all(drone.flight for drone in status.drones):
                self._end(exchange.rejection)

    def _follow(self, now: float, status: SwarmStatus) -> None:
        if status.host != self._host:
            self._host, self._since = status.host, now
            self._tell(f"Drone {status.host} is now the host.")
        if rejection := confirmation.rejection(self.verb, self._exchange.number, status):
            self._end(rejection)
            return
        if confirmation.is_deferred(self.verb, status):
            self._since = now
            self._tell("It takes effect once the weave has found the common frame.")
        if self._shortfall is None:
            obeying = (it for it in status.drones if confirmation.obeys(self.verb, status, it))
            self.acknowledged |= {drone.drone for drone in obeying}
            awaited = [
                it for it in self._missing(status) if confirmation.may_yet_obey(self.verb, it)
            ]
            if not awaited or now > self._since + self._timeout_s:
                self._count(status)
            elif now > self._since + NOTICE_S and not any(drone.flight for drone in awaited):
                unheard = drones(drone.drone for drone in awaited)
                self._tell(f"So far {drones(self.acknowledged)}; waiting to hear from {unheard}.")
        if self._shortfall is not None:
            ending = confirmation.ending(self.verb, status)
            if ending and self._wait:
                self._tell(ending)
            if ending or not self._wait:
                self._end(self._shortfall)

    def _missing(self, status: SwarmStatus) -> list[DroneStatus]:
        return [
            drone
            for drone in status.drones
            if drone.drone not in self.acknowledged and not confirmation.is_exempt(self.verb, drone)
        ]

    def _count(self, status: SwarmStatus) -> None:
        self._tell_acknowledged()
        self._shortfall = ""
        if missing := self._missing(status):
            reasons = "; ".join(confirmation.explain(status, drone) for drone in missing)
            names = drones(drone.drone for drone in missing)
            self._shortfall = f"No acknowledgement from {names}: {reasons}"

    def _tell_acknowledged(self) -> None:
        self._tell(f"Acknowledged by {drones(self.acknowledged)}.")

    def _check_deadlines(self, now: float) -> None:
        contact = self._contact
        quiet_s = now - max(contact.status_at, self._began)
        flying = contact.solo_flights(now) if self._wait else {}
        if (
            self.acknowledged >= self._fleet
            and quiet_s > STATUS_LIFE_S
            and self._solos
            and not flying
        ):
            self._tell_acknowledged()
            self._end("")
        elif self._exchange.rejection:
            if now > self._refused_at + SOLO_CALL_S:
                self._end(self._exchange.rejection)
        elif self._exchange.accepted:
            if quiet_s > self._timeout_s:
                self._tell_acknowledged()
                self._end(f"`{self.verb}` stands, but contact is lost: {contact.silence(now)}")
        elif now > self._began + self._timeout_s:
            deaf = "the host is heard, but does not hear the ground or can't brief a majority"
            why = deaf if contact.is_fresh(now) else contact.silence(now)
            if self.acknowledged:
                self._end(
                    f"No acknowledgement from {drones(self._fleet - self.acknowledged)}: {why}"
                )
            else:
                self._give_up(why)
        elif quiet_s > NOTICE_S:
            self._tell(f"Still trying: {contact.silence(now)}.")
