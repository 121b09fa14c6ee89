"""Links on a virtual network, with everything that they say written down."""

import random
from collections import defaultdict

from lampyrid.runtime.config.drone import DroneConfig
from lampyrid.runtime.messages.link import Leadership, LinkHealth
from lampyrid.runtime.topics import LINK, TOPIC_OF
from lampyrid.services.host.service import HostService
from lampyrid.services.table import SERVICE_NAMED
from lampyrid.tools.sim import fleet_setup
from lampyrid.tools.sim.channel import Channel
from lampyrid.tools.sim.scenario import RadioQuality, Swarm
from lampyrid.tools.sim.virtual.network import Network


class Links:
    def __init__(self, drones=3, seed=0, ground_votes=False, **quality):
        rng = random.Random(seed)
        swarm = Swarm(drones=drones, ground_votes=ground_votes)
        self.fleet = fleet_setup.placeholder_fleet(swarm)
        self.channel = Channel(RadioQuality(**quality), swarm.ids, rng)
        self.offsets_s = {node: rng.uniform(0, 1e6) for node in self.fleet.nodes}
        self.network = Network(self.fleet, self.offsets_s, self.channel, rng, self._overhear)
        self.kernel, self.machines = self.network.kernel, self.network.machines
        self.said = defaultdict(list)
        for node in self.fleet.nodes:
            self.boot(node)

    def boot(self, node):
        machine = self.machines[node]
        machine.start(LINK, self.network.new_link(node), SERVICE_NAMED[LINK].hears)
        if node:
            host = HostService(DroneConfig(id=node, fleet=self.fleet))
            machine.start("host", host, SERVICE_NAMED["host"].hears)

    def crash(self, node):
        for name in list(self.machines[node].processes):
            self.machines[node].kill(name)

    def run(self, seconds):
        self.kernel.run_until(self.kernel.now + seconds)

    def publish(self, node, message):
        self.machines[node].publish(TOPIC_OF[type(message)].publisher, message)

    def leaders(self):
        return [
            node
            for node, machine in self.machines.items()
            if LINK in machine.processes
            and any(
                it.host == node and it.until > machine.now
                for it in self.said[node, Leadership][-1:]
            )
        ]

    def elect(self, within_s=5.0):
        deadline = self.kernel.now + within_s
        while not self.leaders() and self.kernel.now < deadline:
            self.run(0.01)
        (host,) = self.leaders()
        return host

    def term(self, node):
        return self.said[node, Leadership][-1].term

    def dropped(self, node):
        return self.said[node, LinkHealth][-1].dropped

    def _overhear(self, node, time, publisher, message):
        if publisher == LINK:
            self.said[node, type(message)].append(message)
