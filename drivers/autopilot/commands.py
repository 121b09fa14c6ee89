"""Acknowledged commands, with retries."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from lampyrid.drivers.autopilot.codec import Encoder, Packet, mavlink

RETRY_S = 0.5  # Far longer than an answer takes on the slowest line.
TRIES = 5  # With a third of the frames lost, all of them fail once in twenty times.
_IN_PROGRESS_S = 5.0  # For the final answer, once the autopilot has said that it has begun.
_REFUSALS = {1: "rejected for now", 2: "denied", 3: "not supported", 4: "failed"}


class Command(NamedTuple):
    number: int
    parameters: tuple[float, ...] = ()


@dataclass
class Request:
    """A command on its way. Once it has `ended`, an empty `refusal` means it was accepted."""

    command: Command
    sent: int = 0
    due: float = -math.inf
    ended: float | None = None
    refusal: str = ""


class Commands:
    """An acknowledgement names only a command's number, so one of each is outstanding."""

    def __init__(self, encoder: Encoder) -> None:
        self._encoder = encoder
        self._open: dict[int, Request] = {}

    def submit(self, command: Command) -> Request:
        self._open[command.number] = request = Request(command)
        return request

    def cancel(self, request: Request) -> None:
        if self._open.get(request.command.number) is request:
            del self._open[request.command.number]

    def clear(self, now: float) -> None:
        for request in list(self._open.values()):
            self._end(now, request, "no answer")

    def send_once(self, target: tuple[int, int], command: Command, confirmation: int = 0) -> None:
        parameters = command.parameters + (0.0,) * (7 - len(command.parameters))
        self._encoder.mav.command_long_send(*target, command.number, confirmation, *parameters)

    def poll(self, now: float, target: tuple[int, int]) -> None:
        for request in [request for request in self._open.values() if now >= request.due]:
            if request.sent >= TRIES:
                self._end(now, request, "no answer")
            else:
                self.send_once(target, request.command, request.sent)
                request.sent += 1
                request.due = now + RETRY_S

    def acknowledge(self, now: float, ack: Packet) -> None:
        mav = self._encoder.mav
        request = self._open.get(ack.command)
        ours = ack.target_system in (0, mav.srcSystem)
        if not (
            request and request.sent and ours and ack.target_component in (0, mav.srcComponent)
        ):
            return
        if ack.result == mavlink.MAV_RESULT_IN_PROGRESS:
            request.sent, request.due = TRIES, now + _IN_PROGRESS_S
        elif ack.result == mavlink.MAV_RESULT_ACCEPTED:
            self._end(now, request, "")
        else:
            self._end(now, request, _REFUSALS.get(ack.result, f"result {ack.result}"))

    def _end(self, now: float, request: Request, refusal: str) -> None:
        request.ended, request.refusal = now, refusal
        self.cancel(request)
