"""The links and hosts of a swarm alone: on the simulated channel, or on sockets under the kernel.

Each drone offers as much map as its link allows, up to a real mapper's rate.
"""

import asyncio
import random
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path

import msgspec
import uvloop
from msgspec.structs import replace

from lampyrid.runtime.bus import Publisher, Subscriber
from lampyrid.runtime.config.drone import DroneConfig
from lampyrid.runtime.config.fleet import GROUND
from lampyrid.runtime.messages.base import Message
from lampyrid.runtime.messages.link import Leadership
from lampyrid.runtime.messages.mapping import MapAllowance, MapChange
from lampyrid.runtime.runner import Runner
from lampyrid.runtime.service import Service
from lampyrid.runtime.timeouts import MAP_CHANGE_PERIOD_S
from lampyrid.runtime.topics import LINK
from lampyrid.services.table import SERVICE_NAMED
from lampyrid.tools.bench.rigs import namespace
from lampyrid.tools.sim import fleet_setup
from lampyrid.tools.sim.channel import Channel
from lampyrid.tools.sim.realtime.relay import Relay
from lampyrid.tools.sim.scenario import RadioQuality, Swarm
from lampyrid.tools.sim.score import host_share
from lampyrid.tools.sim.virtual.network import Network

_CHANGE_BYTES = 8000  # Five of these a second are a mapper's rate in a dense forest.
_FIRST_PORT = 7600  # Any port is free in a namespace of one's own.
_HEARS = (Leadership, MapAllowance, MapChange)


class Trial(msgspec.Struct, frozen=True):
    loss: float
    seconds: float
    delay_s: float = 0.0
    bandwidth_bit_s: float | None = None
    drones: int = 3


class Outcome(msgspec.Struct, frozen=True):
    """`map_bytes_s` reached the host from all the other drones together."""

    host_share: float
    map_bytes_s: float


class _Tally:
    """All machines have one clock."""

    def __init__(self) -> None:
        self.leases: list[tuple[int, float, float]] = []
        self.map_bytes = 0

    def outcome(self, end: float) -> Outcome:
        span_s = end - self.leases[0][1] if self.leases else 1.0
        return Outcome(host_share(self.leases, end), self.map_bytes / span_s)


class _Load(Service):
    """Stands in for a drone's mapper, and notes what its link says."""

    def __init__(self, drone: int, tally: _Tally) -> None:
        self._drone, self._tally = drone, tally
        self._rng, self._size = random.Random(drone), 0

    def handle(self, now: float, message: Message) -> tuple[()]:
        match message:
            case Leadership(host=self._drone):
                self._tally.leases.append((self._drone, now, message.until))
            case MapAllowance(size=size):
                self._size = min(_CHANGE_BYTES if size is None else size, _CHANGE_BYTES)
            case MapChange() if message.drone != self._drone:
                self._tally.map_bytes += len(message.blocks)
        return ()

    def tick(self, now: float) -> Iterator[Message]:
        self.wake_at, blocks = now + MAP_CHANGE_PERIOD_S, self._rng.randbytes(self._size)
        yield MapChange(self._drone, 0, 0, now, (0.0, 0.0, 0.0), 0.2, 0, 0, blocks)


def simulated(trial: Trial, seed: int) -> Outcome:
    rng, swarm, tally = random.Random(seed), Swarm(trial.drones), _Tally()
    fleet = fleet_setup.placeholder_fleet(swarm)
    quality = RadioQuality(trial.loss, trial.delay_s, 0.0, bandwidth_bit_s=trial.bandwidth_bit_s)
    clocks = dict.fromkeys(fleet.nodes, 0.0)
    network = Network(fleet, clocks, Channel(quality, swarm.ids, rng), rng, lambda *_: None)
    for drone in swarm.ids:
        machine, host = network.machines[drone], SERVICE_NAMED["host"]
        machine.start(LINK, network.new_link(drone), SERVICE_NAMED[LINK].hears)
        machine.start("host", host.create(DroneConfig(id=drone, fleet=fleet)), host.hears)
        machine.start("mapper", _Load(drone, tally), _HEARS)
    network.kernel.run_until(trial.seconds)
    return tally.outcome(trial.seconds)


def under_the_kernel(trial: Trial) -> Outcome:
    """A delay comes from relays that lose nothing, since not every kernel has `netem`."""
    to_links = f"th dport {_FIRST_PORT}-{_FIRST_PORT + trial.drones}"
    launcher = namespace.launcher(trial.loss, trial.bandwidth_bit_s, to_links)
    command = [*launcher, sys.executable, "-P", "-m", __name__, msgspec.json.encode(trial).decode()]
    return msgspec.json.decode(subprocess.check_output(command), type=Outcome)


async def _on_sockets(trial: Trial, stack: ExitStack) -> Outcome:
    enter, tally, runners = stack.enter_context, _Tally(), []
    folder = Path(enter(tempfile.TemporaryDirectory(prefix="lampyrid-", dir="/tmp")))
    addresses = {n: f"127.0.0.1:{_FIRST_PORT + n}" for n in range(GROUND, trial.drones + 1)}
    fleet, secrets = fleet_setup.make_fleet(addresses, ground_votes=False)
    delayed = {
        n: enter(closing(Relay(addresses[n], lambda _: trial.delay_s))).address
        for n in (fleet.ids if trial.delay_s else ())
    }
    for drone in fleet.ids:
        home, others = folder / str(drone), delayed | {drone: addresses[drone]}
        home.mkdir()
        (key := home / "secret.key").write_text(secrets[drone])
        seen = tuple(replace(it, address=others.get(it.id, it.address)) for it in fleet.drone)
        config = DroneConfig(
            id=drone,
            fleet=replace(fleet, drone=seen),
            secret_key_file=str(key),
            state_dir=str(home),
        )
        services = [(it, SERVICE_NAMED[it].create(config)) for it in (LINK, "host")]
        for name, service in (*services, ("mapper", _Load(drone, tally))):
            hears = _HEARS if name == "mapper" else SERVICE_NAMED[name].hears
            inbox = enter(closing(Subscriber(home, name, hears)))
            outbox = enter(closing(Publisher(home, name)))
            runners.append(Runner(enter(closing(service)), inbox, outbox))
    tasks = [asyncio.create_task(runner.run()) for runner in runners]
    ended, _ = await asyncio.wait(tasks, timeout=trial.seconds, return_when="FIRST_COMPLETED")
    for task in ended:
        task.result()
    for task in tasks:
        task.cancel()
    await asyncio.wait(tasks)
    return tally.outcome(time.monotonic())


async def _main(trial: Trial) -> None:
    with ExitStack() as stack:
        sys.stdout.buffer.write(msgspec.json.encode(await _on_sockets(trial, stack)))


if __name__ == "__main__":
    uvloop.run(_main(msgspec.json.decode(sys.argv[1], type=Trial)))
