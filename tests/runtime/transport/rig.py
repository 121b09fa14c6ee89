"""Two transports on a simulated channel, with everything that crosses it written down."""

import random
from collections import defaultdict
from functools import partial

from lampyrid.runtime.keys import Keyring
from lampyrid.runtime.service import Service
from lampyrid.runtime.topics import LINK
from lampyrid.runtime.transport.transport import Transport
from lampyrid.services.link.bulk import is_bulk
from lampyrid.tools.sim.channel import Channel
from lampyrid.tools.sim.fleet_setup import placeholder_fleet, placeholder_secret
from lampyrid.tools.sim.scenario import RadioQuality, Swarm
from lampyrid.tools.sim.virtual.air import Air, MemoryRadio
from lampyrid.tools.sim.virtual.kernel import Kernel, Machine

FLEET = placeholder_fleet(Swarm(drones=2))


class _Driver(Service):
    def __init__(self, transport, heard):
        self._transport, self._heard = transport, heard

    def tick(self, now):
        self._heard += [(now, message) for _, _, message in self._transport.receive(now)]
        self._transport.tick(now, 0)
        self.wake_at = self._transport.wake_at
        return ()


class Pair:
    """Drones 1 and 2. `lose` picks datagrams to be lost, by their sender and bytes."""

    def __init__(self, seed=0, *, fallback=False, **quality):
        self.rng = random.Random(seed)
        self.kernel = Kernel()
        self.channel = Channel(RadioQuality(**quality), (1, 2), self.rng)
        self.lose = lambda sender, datagram: False
        self.aired, self.heard = defaultdict(list), defaultdict(list)
        self.transports, self.radios, self._streams = {}, {}, {}
        self._air, self._fallback = Air(self.kernel, self.channel), fallback
        self._machines = {node: Machine(self.kernel) for node in (1, 2)}
        for node in (1, 2):
            self.start(node)
        self.run(2)

    def start(self, node):
        machine = self._machines[node]
        radio = self.radios[node] = self._air.radio(node, machine)
        radio.send = partial(self._send, node, radio.send)
        if self._fallback:
            self._streams[node] = MemoryRadio(partial(self._stream, node), lambda: None)
        keys = Keyring(node, FLEET.nodes, placeholder_secret(node), self.rng.randbytes)
        transport = Transport(keys, self.rng.getrandbits(32), radio, self._streams.get(node))
        self.transports[node] = transport
        machine.start(LINK, _Driver(transport, self.heard[node]))

    def send(self, message):
        """From drone 1 to drone 2."""
        self.transports[1].send(self.kernel.now, 2, 0, message, bulk=is_bulk(message))
        self._machines[1].wake(LINK)

    def run(self, seconds):
        self.kernel.run_until(self.kernel.now + seconds)

    def arrived(self):
        return [message for _, message in self.heard[2]]

    def carriers(self):
        return [self.transports[node].carrier(self.kernel.now, 3 - node) for node in (1, 2)]

    def _send(self, node, send, peer, datagram):
        if peer == 3 - node:
            self.aired[node].append(datagram)
            if not self.lose(node, datagram):
                send(peer, datagram)

    def _stream(self, node, peer, packet):
        if peer in self._streams:
            self._streams[peer].arrive((node, packet))
