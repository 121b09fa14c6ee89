"""The longest flight and the largest swarm."""

import resource
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean

import numpy as np
from msgspec.structs import replace

from lampyrid.geometry import Pose
from lampyrid.localization import localize
from lampyrid.tools.analysis.logs.clocks import write_zero
from lampyrid.tools.analysis.logs.flights import open_flight
from lampyrid.tools.analysis.logs.measurements import read_measurements
from lampyrid.tools.bench.figure import Figure
from lampyrid.tools.bench.rigs import flights
from lampyrid.tools.sim.record import PoseSeries
from lampyrid.tools.sim.scenario import Scenario, load_scenario
from lampyrid.tools.sim.score import Summary, pooled_errors, score
from lampyrid.tools.sim.simulated_flight import Flight
from lampyrid.tools.sim.virtual.swarm import VirtualSwarm

SHORT_ROUTE = "route.waypoints=[[100, 0, 2.5]]"


@dataclass(frozen=True)
class _LongFlight:
    summary: Summary
    raw_error_m: float
    paper_error_m: float
    memory_growth_mb: float


def run(quick: bool) -> Iterator[Figure]:
    seeds = range(flights.FIRST_SEED, flights.FIRST_SEED + (1 if quick else 5))
    swarms = flights.fly_seeds(load_scenario("swarm-10"), len(seeds))
    yield flights.goals("swarm-10", swarms)
    yield from flights.safety("swarm-10", swarms)
    yield flights.worst_error("swarm-10", swarms, at_most=0.15)

    name, scenario = "long-range", load_scenario("long-range", [SHORT_ROUTE] * quick)
    flown = flights.on_every_core(_fly_far, [(scenario, seed) for seed in seeds])
    summaries = [flight.summary for flight in flown]
    yield flights.goals(name, summaries)
    shortest_m = min(summary.distance_m for summary in summaries)
    yield Figure(f"{name}: shortest flight", shortest_m, "m", at_least=None if quick else 700)
    yield from flights.safety(name, summaries)
    yield flights.worst_error(name, summaries, at_most=0.25)
    yield Figure(f"{name}: mean error on raw odometry", fmean(it.raw_error_m for it in flown), "m")
    yield Figure(
        f"{name}: mean error, paper's method", fmean(it.paper_error_m for it in flown), "m"
    )
    shares = [(it.summary.mean_error_m or np.inf) / it.paper_error_m for it in flown]
    yield Figure(f"{name}: error over the paper's, worst flight", max(shares), "×", at_most=0.5)
    growth_mb = max(flight.memory_growth_mb for flight in flown)
    yield Figure(f"{name}: memory growth in the second half", growth_mb, "MB", at_most=20)


def _fly_far(job: tuple[Scenario, int]) -> _LongFlight:
    """Memory is that of the whole swarm and the simulator, with its record of the truth."""
    scenario, seed = job
    resident_mb: list[float] = []
    with tempfile.TemporaryDirectory() as folder:
        swarm = VirtualSwarm(scenario, seed, Path(folder))
        flight = swarm.fly(lambda *_: resident_mb.append(_resident_mb()))
        paper_error_m = _paper_error_m(flight, Path(folder))
    record, half = flight.record, len(resident_mb) // 2
    return _LongFlight(
        summary=score(scenario, flight.site.obstacles, record),
        raw_error_m=float(pooled_errors(record.truth, record.uncorrected).mean()),
        paper_error_m=paper_error_m,
        memory_growth_mb=max(resident_mb[half:]) - max(resident_mb[:half]),
    )


def _resident_mb() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() / 1e6


def _paper_error_m(flight: Flight, logs: Path) -> float:
    record = flight.record
    for drone in record.truth:
        write_zero(logs / str(drone), record.clock_offsets_s[drone])
    odometry, bearings = read_measurements(open_flight(logs, None)[0]).recording()
    result = localize(odometry, bearings, replace(flight.scenario.estimator, method="paper"))
    poses = {drone: PoseSeries() for drone in record.truth}
    for drone, track in result.tracks.items():
        for time, position, quaternion in zip(*track, strict=True):
            poses[drone].add(time, Pose.from_quaternion(position, quaternion))
    return float(pooled_errors(record.truth, poses).mean())
