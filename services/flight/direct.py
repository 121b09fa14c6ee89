"""Decides which of the operator's direct orders are new, and when the host has caught up."""

from dataclasses import dataclass

from lampyrid.runtime.messages.direct import DirectOrder
from lampyrid.runtime.messages.flight import Order
from lampyrid.runtime.messages.verbs import HALTS, Verb
from lampyrid.services.flight.memory import Memory


@dataclass
class Outcome:
    """Of one order. `done` stays true, so that a lost receipt can't hide it."""

    order: DirectOrder
    done: bool = False
    refusal: str = ""


class DirectOrders:
    def __init__(self, memory: Memory) -> None:
        self.halt: Verb | None = None
        """The verb of `command`, if that came directly."""
        self.outcomes: dict[bool, Outcome] = {}
        """Of the last order to this drone alone, and of the last to the swarm."""
        self._memory = memory

    @property
    def command(self) -> int:
        return self._memory.record.command

    @property
    def newest(self) -> int:
        return max(self.command, self._memory.record.own)

    def admit(self, order: DirectOrder) -> Outcome | None:
        """None for a repeat or a replay.

        The host may have told of an order first. That one is still carried out here, once.
        """
        record, number = self._memory.record, order.number
        if order.alone and number > self.newest:
            self._memory.note(own=number)
        elif not order.alone and order.verb in HALTS and record.halt < number >= record.command:
            self.halt = order.verb
            self._memory.note(command=number, halt=number)
        else:
            return None
        outcome = self.outcomes[order.alone] = Outcome(order)
        return outcome

    def outcome_of(self, order: DirectOrder) -> Outcome | None:
        outcome = self.outcomes.get(order.alone)
        return outcome if outcome and outcome.order == order else None

    def is_informed(self, order: Order) -> bool:
        """Whether the host knew of every halt. One of the first release doesn't say."""
        if order.after is not None and order.after > self.command:
            self.halt = None
            self._memory.note(command=order.after)
        return order.after is None or order.after == self.command
