"""One command, from the operator's asking until the drones have acted on it. No I/O."""

import math
import random
from collections.abc import Iterable, Iterator, Sequence

from lampyrid.geometry import Vector
from lampyrid.runtime.messages.base import Message
from lampyrid.runtime.messages.flight import FlightPhase
from lampyrid.runtime.messages.operation import (
    TICKET_BITS,
    Command,
    DroneStatus,
    Phase,
    SwarmStatus,
    Verb,
    command_number,
    verb_of,
)
from lampyrid.runtime.service import Service
from lampyrid.tools.operate.contact import FRESH_S, Contact, drones

EMERGENCIES = (Verb.HOLD, Verb.LAND)
TIMEOUT_S, EMERGENCY_TIMEOUT_S = 10.0, 30.0
REPEAT_S = 0.1
BULKY_REPEAT_S = 0.5  # A long route takes kilobytes.
NOTICE_S = 3.0

_LAUNCHING = (Phase.TAKING_OFF, Phase.WEAVING)
_FORMED = (Phase.HOLDING, Phase.TRAVELLING)
_AWAY = (FlightPhase.NOT_READY, FlightPhase.READY, FlightPhase.RELEASED)
_ENDINGS = {
    Verb.TAKEOFF: "The swarm is in the air, and has its common frame.",
    Verb.GOTO: "The swarm has arrived.",
    Verb.LAND: "The swarm is on the ground.",
}


class Errand(Service):
    """Repeats the command until the host answers, then waits for each drone to show that it obeys.

    `timeout_s` bounds each of the two. With `wait`, it goes on until the swarm has done the job.
    `news` grows by a sentence at each step. Once it is `over`, `failure` is empty if all went well.
    """

    def __init__(
        self,
        now: float,
        verb: Verb,
        waypoints: Sequence[Vector] = (),
        *,
        timeout_s: float | None = None,
        wait: bool = False,
        rng: random.Random | None = None,
    ) -> None:
        self.verb = verb
        self.news: list[str] = []
        self.acknowledged: set[int] = set()
        self.failure = ""
        self.over = False
        self._waypoints = tuple(waypoints)
        self._timeout_s = timeout_s or (EMERGENCY_TIMEOUT_S if verb in EMERGENCIES else TIMEOUT_S)
        self._wait = wait and verb in _ENDINGS
        self._ticket = (rng or random.SystemRandom()).getrandbits(TICKET_BITS)
        self._contact = Contact()
        self._command: Command | None = None
        self._accepted_by: int | None = None
        self._counted = False
        self._shortfall = ""
        self._began, self._deadline = now, now + self._timeout_s

    def handle(self, now: float, message: Message) -> Iterable[Message]:
        self._contact.hear(now, message)
        if isinstance(message, SwarmStatus) and not self.over:
            if self._accepted_by is None:
                self._seek_answer(now, message)
            if self._accepted_by is not None:
                self._follow(now, message)
        return ()

    def tick(self, now: float) -> Iterator[Message]:
        if not self.over:
            self._mind_the_time(now)
        self.wake_at = math.inf if self.over else now + REPEAT_S
        if self._command and self._accepted_by is None and not self.over:
            if len(self._waypoints) > 10:
                self.wake_at = now + BULKY_REPEAT_S
            yield self._command

    def abandon(self, why: str) -> None:
        """Send no more. The host may have the command already."""
        if not self.over:
            self._end(why)

    def _seek_answer(self, now: float, status: SwarmStatus) -> None:
        if self._command and status.command < self._command.number:
            return
        if self._command and status.command == self._command.number:
            if status.refusal:
                self._end(f"The host refused `{self.verb}`: {status.refusal}")
            else:
                self._accepted_by, self._deadline = status.host, now + self._timeout_s
                self._tell(f"Drone {status.host}, the host, accepted `{self.verb}`.")
        elif self._command and self.verb not in EMERGENCIES:
            # Trying again could undo a hold that the other operator has just been promised.
            self._end(f"{_other(status)} overtook `{self.verb}`. Check the status, then repeat it")
        else:
            number = command_number(status.command, self.verb, self._ticket)
            self._command, self.wake_at = Command(number, self.verb, self._waypoints), now

    def _follow(self, now: float, status: SwarmStatus) -> None:
        if status.host != self._accepted_by:
            self._accepted_by, self._deadline = status.host, now + self._timeout_s
            self._tell(f"Drone {status.host} is now the host.")
        if setback := self._setback(status):
            self._end(setback)
            return
        if status.phase in _LAUNCHING and self.verb in (Verb.GOTO, Verb.HOLD):
            self._deadline = now + self._timeout_s
            self._tell("It takes effect once the launch weave has found the common frame.")
        if not self._counted:
            self.acknowledged |= {it.drone for it in status.drones if self._obeys(status, it)}
            waiting = [it for it in status.drones if it.drone not in self.acknowledged]
            if not any(map(self._may_yet_obey, waiting)):
                self._count(status)
        if self._counted and not self.over and self._is_done(status):
            self._tell(_ENDINGS[self.verb])
            self._end(self._shortfall)

    def _setback(self, status: SwarmStatus) -> str:
        """Why the swarm will not now do what it was told."""
        assert self._command is not None
        because = f": {status.reason}" if status.reason else ""
        if self.verb is Verb.LAND:
            return ""
        if status.phase in (Phase.LANDING, Phase.GROUNDED):
            return f"The swarm is {status.phase}{because}"
        replaced = status.command > self._command.number and not status.refusal
        both_hold = self.verb is verb_of(status.command) is Verb.HOLD
        if replaced and self.verb is not Verb.TAKEOFF and not both_hold:
            return f"{_other(status)} has replaced `{self.verb}`"
        stopped = status.phase is Phase.HOLDING and not (status.waypoints_left or status.arrived)
        return f"The swarm stopped short{because}" if self.verb is Verb.GOTO and stopped else ""

    def _obeys(self, status: SwarmStatus, drone: DroneStatus) -> bool:
        """Judged by what the drone's own flight service says."""
        if (flight := drone.flight) is None:
            return False
        if self.verb is Verb.TAKEOFF:
            return flight.phase in (FlightPhase.TAKING_OFF, FlightPhase.FLYING)
        if self.verb is Verb.LAND:
            return flight.phase in (FlightPhase.LANDING, FlightPhase.READY)
        planned = flight.plan > status.earlier_plans and flight.plan != flight.dropped
        return status.phase in _FORMED and flight.phase is FlightPhase.FLYING and planned

    def _may_yet_obey(self, drone: DroneStatus) -> bool:
        return self.verb is Verb.TAKEOFF or not (drone.flight and drone.flight.phase in _AWAY)

    def _is_done(self, status: SwarmStatus) -> bool:
        if self.verb is Verb.TAKEOFF:
            return status.phase in _FORMED
        return status.arrived if self.verb is Verb.GOTO else status.phase is Phase.GROUNDED

    def _count(self, status: SwarmStatus) -> None:
        self._counted = True
        self._tell(f"Acknowledged by {drones(self.acknowledged)}.")
        if missing := [it for it in status.drones if it.drone not in self.acknowledged]:
            reasons = dict.fromkeys(_excuse(status, drone) for drone in missing)
            names = drones(drone.drone for drone in missing)
            self._shortfall = f"No acknowledgement from {names}: {'; '.join(reasons)}"
        if not self._wait:
            self._end(self._shortfall)

    def _mind_the_time(self, now: float) -> None:
        contact, status = self._contact, self._contact.status
        quiet_s = now - max(contact.status_at, self._began)
        if self._accepted_by is None:
            if now > self._deadline:
                self._end(self._unanswered(now))
            elif quiet_s > NOTICE_S:
                self._tell(f"Still trying: {contact.silence(now)}.")
        elif not self._counted and status and now > self._deadline and quiet_s < FRESH_S:
            self._count(status)
        elif quiet_s > self._timeout_s:
            if not self._counted:
                self._tell(f"Acknowledged by {drones(self.acknowledged)}.")
            self._end(f"`{self.verb}` stands, but contact is lost: {contact.silence(now)}")

    def _unanswered(self, now: float) -> str:
        why = self._contact.silence(now)
        if self._contact.is_fresh(now):
            why = "the host is heard, but does not hear the ground or can't brief a majority"
        fate = "may have arrived, but had no answer" if self._command else "could not be sent"
        return f"`{self.verb}` {fate} in {self._timeout_s:g} s: {why}"

    def _tell(self, sentence: str) -> None:
        if sentence not in self.news:
            self.news.append(sentence)

    def _end(self, failure: str) -> None:
        self.over, self.failure = True, failure and f"{failure.rstrip('.')}."


def _other(status: SwarmStatus) -> str:
    verb = verb_of(status.command)
    return f"Another operator's `{verb}`" if verb else "Another operator's command"


def _excuse(status: SwarmStatus, drone: DroneStatus) -> str:
    if drone.flight is None:
        return f"drone {drone.drone} is not heard"
    why = drone.flight.reason or (status.reason if drone.flight.phase not in _AWAY else "")
    return f"drone {drone.drone} is {drone.flight.phase}{f' ({why})' if why else ''}"
