"""A fleet's machines in virtual time, each with its own clock and a link to the others."""

import random
from collections.abc import Callable
from functools import partial

from lampyrid.runtime.config.fleet import FleetConfig
from lampyrid.runtime.keys import Keyring
from lampyrid.runtime.messages.base import Message
from lampyrid.services.link.service import LinkService
from lampyrid.tools.sim.channel import Channel
from lampyrid.tools.sim.fleet_setup import placeholder_secret
from lampyrid.tools.sim.virtual.air import Air, MemoryVotes
from lampyrid.tools.sim.virtual.kernel import Kernel, Machine

Overhear = Callable[[int, float, str, Message], None]
"""Is given the machine's id, the simulator's time, the publisher's name and each message."""


class Network:
    """`fleet` must be a `placeholder_fleet`, whose secret keys are known."""

    def __init__(
        self,
        fleet: FleetConfig,
        clock_offsets_s: dict[int, float],
        channel: Channel,
        rng: random.Random,
        overhear: Overhear,
    ) -> None:
        self.kernel = Kernel()
        self.machines = {
            node: Machine(self.kernel, clock_offsets_s[node], partial(overhear, node))
            for node in fleet.nodes
        }
        self._fleet = fleet
        self.air = Air(self.kernel, channel)
        self.links: dict[int, LinkService] = {}
        """The newest of each machine."""
        self._rng = rng
        self._votes = {node: MemoryVotes() for node in fleet.nodes}

    def new_link(self, node: int) -> LinkService:
        """It remembers the votes of the machine's earlier links, and nothing else."""
        machine = self.machines[node]
        rng = random.Random(self._rng.getrandbits(64))
        keys = Keyring(node, self._fleet.nodes, placeholder_secret(node), rng.randbytes)
        self.links[node] = LinkService(
            keys,
            self._fleet,
            radio=self.air.radio(node, machine),
            fallback=None,
            votes=self._votes[node],
            rng=rng,
            now=machine.now,
        )
        return self.links[node]
