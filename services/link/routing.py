"""Who may say what to whom."""

from lampyrid.runtime.config.fleet import GROUND
from lampyrid.runtime.messages.base import Message
from lampyrid.runtime.messages.handover import Briefed, Recollection
from lampyrid.runtime.topics import TOPIC_OF, Route


def ends_of(message: Message, host: int | None) -> tuple[int, int] | None:
    """The only sender and receiver that the message may have, or None if it may not travel."""
    drone = getattr(message, "drone", GROUND)
    match TOPIC_OF[type(message)].route, host:
        case Route.GROUND_TO_DRONE, _ if drone != GROUND:
            return GROUND, drone
        case Route.DRONE_TO_GROUND, _ if drone != GROUND:
            return drone, GROUND
        case Route.DRONE_TO_HOST, int(host):
            if isinstance(message, Recollection) and message.history.drone != drone:
                return None
            as_voter = isinstance(message, Briefed | Recollection)
            return (drone, host) if drone != GROUND or as_voter else None
        case Route.HOST_TO_DRONE, int(host):
            return host, drone
        case Route.GROUND_TO_HOST, int(host):
            return GROUND, host
        case Route.HOST_TO_GROUND, int(host):
            return host, GROUND
        case _:
            return None
