"""The person at the ground station: takes off when the swarm is ready, sends the route, lands."""

import math
import random
from collections.abc import Collection, Iterator, Mapping, Sequence

from lampyrid.geometry import Vector
from lampyrid.runtime.messages.base import Message
from lampyrid.runtime.messages.operation import Command, Phase, SwarmStatus, Verb, command_number
from lampyrid.runtime.messages.solo import SoloCommand, SoloStatus
from lampyrid.runtime.service import Service
from lampyrid.tools.ground.operate import contact
from lampyrid.tools.ground.operate.halt_tracker import HaltTracker
from lampyrid.tools.sim.orders import Orders
from lampyrid.tools.sim.record import is_broken_off

NAME = "operator"
HEARS = contact.HEARS
WATCH_S = 0.02  # Between its looks at whether an order is due.
RETRY_S = 0.5  # Between the repeats of a solo command.


class ScriptedOperator(Service):
    """Knows only what the status says. It repeats a command until the host has answered it."""

    def __init__(
        self,
        waypoints: Sequence[Vector],
        solos: Mapping[int, Sequence[Vector]],
        retakes: int = 0,
        orders: Orders | None = None,
        fleet: Collection[int] = (),
    ) -> None:
        """With `solos`, each drone is sent off on its own, and the route follows the meeting.

        A take-off that is broken off is tried again, `retakes` times at most. The first of
        `orders` ends the script. Each is given to the `fleet` just as the command would give it.
        """
        self._orders, self._fleet = orders, fleet
        self._halt: HaltTracker | None = None
        self._rng = random.Random(0)
        self._retakes = retakes
        self._phase = Phase.GROUNDED
        self._solos = dict(solos)
        self._waypoints = tuple(waypoints)
        self._retry_at = dict.fromkeys(solos, -math.inf)
        self._command: Command | None = None
        self._accepted: set[Verb] = {Verb.TAKEOFF} if solos else set()

    def tick(self, now: float) -> Iterator[Message]:
        self.wake_at = now + WATCH_S if self._orders else math.inf
        if self._orders and (verb := self._orders.take()):
            self._halt = HaltTracker(now, self._fleet, verb, rng=self._rng)
        if self._halt and now >= self._halt.wake_at:
            yield from self._halt.tick(now)

    def handle(self, now: float, message: Message) -> Iterator[Message]:
        if self._halt:
            yield from self._halt.handle(now, message)
            return
        if isinstance(message, SoloStatus) and message.drone in self._solos:
            if message.phase:
                del self._solos[message.drone]
            elif now >= self._retry_at[message.drone]:
                self._retry_at[message.drone] = now + RETRY_S
                number = command_number(message.command, Verb.GOTO)
                route = tuple(self._solos[message.drone])
                yield SoloCommand(message.drone, number, Verb.GOTO, route)
        if not isinstance(message, SwarmStatus):
            return
        if is_broken_off(self._phase, message.phase) and self._retakes:
            self._retakes -= 1
            self._accepted.clear()
        self._phase = message.phase
        if self._command and message.command >= self._command.number:
            # A route that is refused stays so, and is given up.
            settled = not message.refusal or self._command.verb is Verb.GOTO
            if message.command == self._command.number and settled:
                self._accepted.add(self._command.verb)
            self._command = None
        elif self._command is None and (verb := self._next(message)):
            number = command_number(message.command, verb)
            self._command = Command(number, verb, self._waypoints * (verb is Verb.GOTO))
        if self._command:
            yield self._command

    def _next(self, status: SwarmStatus) -> Verb | None:
        if Verb.TAKEOFF not in self._accepted:
            return Verb.TAKEOFF if status.phase is Phase.GROUNDED and not status.reason else None
        if status.phase in (Phase.GROUNDED, Phase.LANDING):
            return None
        if Verb.GOTO not in self._accepted:
            return Verb.GOTO
        return Verb.LAND if status.phase is Phase.HOLDING and not status.waypoints_left else None
