"""The person at the ground station: takes off when the swarm is ready, sends the route, lands."""

from collections.abc import Iterator, Sequence

from lampyrid.geometry import Vector
from lampyrid.runtime.messages.base import Message
from lampyrid.runtime.messages.operation import Command, Phase, SwarmStatus, Verb
from lampyrid.runtime.service import Service

NAME = "operator"
HEARS = (SwarmStatus,)


class ScriptedOperator(Service):
    """Knows only what the status says. It repeats a command until the host has answered it."""

    def __init__(self, waypoints: Sequence[Vector]) -> None:
        self._waypoints = tuple(waypoints)
        self._command: Command | None = None
        self._accepted: set[Verb] = set()

    def handle(self, now: float, message: Message) -> Iterator[Message]:
        if not isinstance(message, SwarmStatus):
            return
        if self._command and message.command == self._command.number:
            if not message.refusal:
                self._accepted.add(self._command.verb)
            self._command = None
        elif self._command is None and (verb := self._next(message)):
            self._command = Command(
                message.command + 1, verb, self._waypoints * (verb is Verb.GOTO)
            )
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
