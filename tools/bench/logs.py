"""Records rendezvous in virtual time, then replays them and fuses their maps."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from lampyrid.formats.clouds import read_cloud
from lampyrid.geometry import Array, Pose
from lampyrid.localization.algebra import nearest_rotation
from lampyrid.tools.analysis.fusion.from_logs import fuse_logs
from lampyrid.tools.analysis.logs.archive import open_archive
from lampyrid.tools.analysis.logs.replay import replay
from lampyrid.tools.bench.figure import Figure
from lampyrid.tools.sim.scenario import load_scenario
from lampyrid.tools.sim.simulated_flight import Flight
from lampyrid.tools.sim.virtual.swarm import VirtualSwarm


def run(quick: bool) -> Iterator[Figure]:
    medians_m, tails_m, rates, speeds, faults = [], [], [], [], 0
    for seed in range(1, 2 if quick else 6):
        with tempfile.TemporaryDirectory() as name:
            logs, cloud = Path(name), Path(name, "fused.xyz")
            swarm = VirtualSwarm(load_scenario("rendezvous"), seed, logs)
            flight = swarm.fly(lambda *_: None)
            fuse_logs(logs, cloud, ground=False)
            errors_m = surface_errors_m(flight, read_cloud(cloud))
            medians_m.append(float(np.median(errors_m)))
            tails_m.append(float(np.percentile(errors_m, 95)))
            largest_mb = max(path.stat().st_size for path in logs.glob("*/*.mcap")) / 1e6
            rates.append(60 * largest_mb / swarm.kernel.now)
            started = time.process_time()
            findings = replay(open_archive(logs).boots)
            speeds.append(swarm.kernel.now / (time.process_time() - started))
            faults += len(findings.problems) + sum(not it.identical for it in findings.comparisons)
    yield from [
        Figure("Fused map, median error, middle seed", float(np.median(medians_m)), "m"),
        Figure("Fused map, median error, worst seed", max(medians_m), "m", at_most=0.15),
        Figure("Fused map, 95th percentile, worst seed", max(tails_m), "m"),
        Figure("Largest log", max(rates), "MB/min"),
        Figure("Slowest replay", min(speeds), "× real time", at_least=1),
        Figure("Replayed answers that differ", faults, "", at_most=0),
    ]


def surface_errors_m(flight: Flight, points: Array) -> Array:
    """From the true obstacles, by the rigid fit of the poses flown to the true ones."""
    flown, true = [], []
    for drone, track in flight.record.poses.items():
        rows, truth = track.rows, flight.record.truth[drone].rows
        flown.append(rows[:, 1:4])
        true.append(np.transpose([np.interp(rows[:, 0], truth[:, 0], it) for it in truth.T[1:4]]))
    source, target = np.vstack(flown), np.vstack(true)
    rotation = nearest_rotation((target - target.mean(axis=0)).T @ source)
    fit = Pose(rotation, target.mean(axis=0) - rotation @ source.mean(axis=0))
    return np.abs(flight.site.obstacles.distances(fit.apply(points)))
