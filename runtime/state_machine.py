"""A state machine written as a table. The first row that fits an event decides what it does."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from typing import Generic, TypeVar

State = TypeVar("State")
Event = TypeVar("Event")
Facts = TypeVar("Facts")
Action = TypeVar("Action")


@dataclass(frozen=True)
class Transition(Generic[State, Event, Facts, Action]):
    """In one of `sources`, on `event`, if `guard` holds: go to `target` and take `actions`.

    With no `target` the state stays. `reason` words the cause for the operator, and `refusal`
    turns a command down.
    """

    sources: Collection[State]
    event: Event
    target: State | None = None
    actions: tuple[Action, ...] = ()
    guard: Callable[[Facts], object] | None = None
    reason: Callable[[Facts], str] | None = None
    refusal: Callable[[Facts], str] | None = None


def find(
    table: Iterable[Transition[State, Event, Facts, Action]],
    state: State,
    event: Event,
    facts: Facts,
) -> Transition[State, Event, Facts, Action] | None:
    """None if the event does nothing."""
    for row in table:
        if row.event == event and state in row.sources and (row.guard is None or row.guard(facts)):
            return row
    return None
