"""Signs of life from the services that are otherwise silent on the ground."""

from lampyrid.runtime.messages.base import Message


class Pulse(Message, frozen=True):
    """Sent once a second, from the moment that the service can work."""


class LedPulse(Pulse, frozen=True):
    pass


class EstimatorPulse(Pulse, frozen=True):
    pass


class PlannerPulse(Pulse, frozen=True):
    pass


class LedFault(Message, frozen=True):
    """Sent once a second while the drone can't be seen."""

    problem: str
