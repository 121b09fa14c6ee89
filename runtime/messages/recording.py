"""What is said for the sake of the flight log."""

from typing import Annotated

from lampyrid.runtime.messages.base import Count, Message, Time, Unit


class Step(Message, frozen=True):
    """One call of a service. What the service says next, up to its next step, is the answer.

    `heard` is the packet that it handled, and empty for a tick. `ticks` are the calls since the
    last step that gave no answer. Step 0 of each start also has the `config`, as JSON, and the
    `software` that the service runs with.
    """

    number: Count
    now: Time
    heard: Annotated[bytes, Unit("packet")] = b""
    ticks: tuple[Time, ...] = ()
    config: str = ""
    software: str = ""


class EstimatorStep(Step, frozen=True):
    pass


class PlannerStep(Step, frozen=True):
    pass


class RecorderHealth(Message, frozen=True):
    """`problem` is empty while the log is being written. `lost` counts since the start."""

    problem: str
    stored: Annotated[Count, Unit("bytes")]
    free: Annotated[Count, Unit("bytes")]
    lost: Annotated[Count, Unit("messages")]
