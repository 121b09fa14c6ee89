"""What waits for the channel to have room, and how much of its map a mapper may send next."""

from lampyrid.runtime.messages.base import Message
from lampyrid.runtime.messages.link import Carrier
from lampyrid.runtime.messages.mapping import MapAllowance, MapChange
from lampyrid.runtime.timeouts import MAP_CHANGE_PERIOD_S
from lampyrid.runtime.topics import TOPIC_OF
from lampyrid.runtime.transport.transport import Transport

UNLIMITED = MapAllowance()

# The next change is made one period from now, and should have left one period after that.
_HORIZON_S = 2 * MAP_CHANGE_PERIOD_S
_TCP_WINDOW_BYTES = 12_000  # On TCP ballots wait behind the maps. This takes 50 ms at 2 Mbit/s.


def is_bulk(message: Message) -> bool:
    """A map change with no blocks is only a sign of life, and the next one replaces it."""
    return TOPIC_OF[type(message)].bulk and not (
        isinstance(message, MapChange) and not message.blocks
    )


def map_allowance(now: float, transport: Transport, host: int | None) -> MapAllowance:
    if host is None:
        return MapAllowance(size=0)
    carrier = transport.carrier(now, host)
    if carrier is Carrier.TCP:
        return MapAllowance(window=_TCP_WINDOW_BYTES)
    held = (it.since for it in transport.held(host) if isinstance(it, MapChange))
    size = transport.room(host, _HORIZON_S) if carrier else 0
    return MapAllowance(size, oldest_held=min(held, default=None))
