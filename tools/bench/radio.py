"""The radio link: its traffic, flights on bad and narrow channels, and checks under the kernel."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from statistics import median

from msgspec.structs import replace

from lampyrid.tools.bench.figure import Figure, Point
from lampyrid.tools.bench.rigs import flights, link_trial, namespace, traffic
from lampyrid.tools.bench.rigs.link_trial import Trial
from lampyrid.tools.kernels import compile_kernels
from lampyrid.tools.sim.scenario import Scenario, load_scenario
from lampyrid.tools.sim.score import Summary
from lampyrid.tools.terminal import terminal

HOST_KB_S = 25.0  # The most that the host of ten drones may send.
DRONE_KB_S = 20.0  # The same for any other drone, apart from its map.
HOST_SHARE = 0.95  # The least share of a flight with a host.
AGREEMENT = 0.05  # Between that share in the simulator and under the kernel.
SIMULATED_S = 600.0  # Of each link trial. Virtual time is cheap, so its side can be the surer one.

NARROW = {"forest-5": 2e6, "swarm-10": 6e6}
"""The bandwidth, in bit/s, on which each scenario is flown through a crash of its host."""


def run(quick: bool) -> Iterator[Figure]:
    yield from _traffic((3, 5) if quick else (3, 5, 10))
    for name in ("bad-radio", "partition", "host-crash"):
        yield from _aims(name, flights.fly_seeds(load_scenario(name), 1 if quick else 20))
    for name in ("forest-5",) if quick else NARROW:
        flown = flights.fly_seeds(narrow(name), 1 if quick else 4)
        yield from _aims(f"{name} on {NARROW[name] / 1e6:g} Mbit/s", flown, HOST_SHARE)
    if not quick:
        yield from largest_fleet()
    if obstacle := namespace.obstacle():
        terminal.print(f"Skipping the checks under the kernel: {obstacle}", markup=False)
        return
    yield from twins(10 if quick else 60)
    compile_kernels()
    demos = [demo_under_the_kernel(flights.FIRST_SEED + n) for n in range(1 if quick else 5)]
    yield from _aims("demo as real processes, 30% lost in the kernel", demos, HOST_SHARE)


def narrow(name: str) -> Scenario:
    radio = ["radio.loss=0.1", f"radio.bandwidth_bit_s={NARROW[name]}"]
    # A drone that has died stays behind, and soon out of sight.
    scenario = load_scenario(name, [*radio, "aim.visible_share=0"])
    return replace(scenario, fault=load_scenario("host-crash").fault)


def _aims(name: str, flown: Sequence[Summary], share: float | None = None) -> Iterator[Figure]:
    missed = sum(bool(flight.misses) for flight in flown)
    yield Figure(f"{name}: aim missed in {len(flown)} flights", missed, "", at_most=0)
    least = min(flight.host_share for flight in flown)
    yield Figure(f"{name}: least share with a host", least, "", at_least=share)


def _traffic(sizes: tuple[int, ...]) -> Iterator[Figure]:
    scenarios = [load_scenario("forest-3", [f"swarm.drones={drones}"]) for drones in sizes]
    measured = flights.on_every_core(partial(traffic.measure, seed=flights.FIRST_SEED), scenarios)
    aims = {"the host sends": HOST_KB_S, "any other drone sends": DRONE_KB_S}
    for drones, found in zip(sizes, measured, strict=True):
        for (name, unit), rate in found.rates.items():
            point = Point(f"Radio traffic, {unit}", name, "drones", drones)
            yield Figure(f"{drones} drones: {name}", rate, unit, aims.get(name), point=point)


def largest_fleet() -> Iterator[Figure]:
    open_air = ["forest.trunks=0", "mission.open_air=true", "route.waypoints=[[20, 0, 2.5]]"]
    scenario = load_scenario("swarm-10", ["swarm.drones=32", *open_air])
    found, name = traffic.measure(scenario, flights.FIRST_SEED, to_the_end=True), "32 drones"
    assert found.summary is not None
    yield from _aims(f"{name} in open air", [found.summary], HOST_SHARE)
    for (what, unit), rate in found.rates.items():
        yield Figure(f"{name}: {what}", rate, unit)
    yield Figure(f"{name}: median replan", median(found.replans_s), "s of CPU")
    yield Figure(f"{name}: longest replan", max(found.replans_s), "s of CPU")


def twins(seconds: float) -> Iterator[Figure]:
    trials = {
        f"{loss:.0%} loss, {1000 * delay_s:g} ms": Trial(loss, seconds, delay_s)
        for delay_s in (0.0, 0.2)
        for loss in (0.1, 0.2, 0.3)
    }
    trials["10% loss, five drones on 1 Mbit/s"] = Trial(0.1, seconds, bandwidth_bit_s=1e6, drones=5)
    for name, trial in trials.items():
        real = link_trial.under_the_kernel(trial)
        twin = link_trial.simulated(replace(trial, seconds=SIMULATED_S), flights.FIRST_SEED)
        for where, outcome in (("kernel", real), ("simulator", twin)):
            yield Figure(f"{name}: share with a host, {where}", outcome.host_share, "")
            yield Figure(f"{name}: maps delivered, {where}", outcome.map_bytes_s / 1000, "kB/s")
        apart = abs(real.host_share - twin.host_share)
        yield Figure(f"{name}: the shares differ by", apart, "", at_most=AGREEMENT)


def demo_under_the_kernel(seed: int) -> Summary:
    with tempfile.TemporaryDirectory(prefix="lampyrid-") as folder:
        lampyrid = [sys.executable, "-P", "-m", "lampyrid.tools.cli"]
        demo = ["sim", "demo", "--seed", str(seed), "--out", folder]
        subprocess.run([*namespace.launcher(0.3), *lampyrid, *demo], stdout=subprocess.DEVNULL)
        return Summary(**json.loads(Path(folder, "summary.json").read_text()))
