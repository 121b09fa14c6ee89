"""Finds the paths that a drone was sent and that no host's log accounts for."""

from collections.abc import Iterable, Iterator

from lampyrid.runtime.messages.flight import Order
from lampyrid.runtime.messages.link import Leadership
from lampyrid.runtime.messages.solo import SoloOrder
from lampyrid.runtime.topics import LINK
from lampyrid.tools.analysis.logs.archive import Boot

LAST_WORDS_S = 1.0
"""A host that loses power may not have logged what it sent in this last stretch."""

_KINDS = (Order, SoloOrder, Leadership)


def unlogged_hosts(boots: Iterable[Boot]) -> Iterator[str]:
    """A sentence, without its capital and stop, for each term that the logs don't cover."""
    sent: set[int] = set()
    arrived: dict[tuple[Boot, int], dict[int, float]] = {}
    last_order: dict[tuple[Boot, int], float] = {}
    hosts: dict[tuple[Boot, int], int] = {}
    for boot in boots:
        for publisher, header, said in boot.entries(lambda _, it: it.message in _KINDS):
            said = said.order if isinstance(said, SoloOrder) else said
            if isinstance(said, Leadership) and said.host is not None:
                hosts[boot, said.term] = said.host
            elif isinstance(said, Order):
                # Of a path's numbers, only the durations cross the air unrounded.
                path = said.path and hash((said.drone, said.path.plan, said.path.durations))
                if publisher == LINK:
                    last_order[boot, said.term] = header.sent
                    if path:
                        arrived.setdefault((boot, said.term), {}).setdefault(path, header.sent)
                elif path:
                    sent.add(path)
    told = set()
    for (boot, term), paths in arrived.items():
        excused_from = last_order[boot, term] - LAST_WORDS_S
        missing = sum(path not in sent and time < excused_from for path, time in paths.items())
        host = hosts.get((boot, term), "unknown")
        if missing and (host, term) not in told:
            told.add((host, term))
            yield (
                f"drone {boot.drone} was sent {missing} paths by drone {host}, the host of term "
                f"{term}, whose log of that time is missing"
            )
