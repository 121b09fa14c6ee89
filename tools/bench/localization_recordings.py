"""The default method beside the paper's, on recordings that have ground truth."""

import time
from collections.abc import Iterator, Mapping
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from lampyrid.errors import InputError
from lampyrid.formats.recordings import TRUTH, read_recording, read_truth
from lampyrid.localization import PRESETS, Track, localize
from lampyrid.tools.bench.figure import Figure
from lampyrid.tools.bench.rigs.localization_swarm import errors


def run(folder: Path) -> Iterator[Figure]:
    """`folder` is one recording, or holds several."""
    found = sorted(path.parent for path in (*folder.glob(TRUTH), *folder.glob(f"*/{TRUTH}")))
    if not found:
        raise InputError(f"{folder}: holds no recording with a `{TRUTH}` folder. Check the path.")
    for recording in found:
        yield from _compare(recording)


def _compare(folder: Path) -> Iterator[Figure]:
    recording, truth = read_recording(folder), read_truth(folder)
    if truth.keys() != recording.odometry.keys():
        raise InputError(f"{folder / TRUTH}: needs one file for each robot that has odometry.")
    on_a_floor = all(np.ptp(track.positions[:, 2]) == 0 for track in recording.odometry.values())
    settings = PRESETS["wheels" if on_a_floor else "drone"]
    paper = replace(settings, method="paper", frames="full")
    for name, chosen in (("default", settings), ("paper", paper)):
        began = time.perf_counter()
        tracks = localize(*recording, chosen).tracks
        yield from _figures(f"{folder.name}, {name}", truth, tracks, time.perf_counter() - began)
    if find_spec("gtsam"):
        from lampyrid.tools.bench.rigs.localization_isam import from_true_start

        began = time.perf_counter()
        tracks = from_true_start(recording, truth, settings)
        name = f"{folder.name}, iSAM2 given the true start"
        yield from _figures(name, truth, tracks, time.perf_counter() - began)


def _figures(
    name: str, truth: Mapping[int, Track], tracks: Mapping[int, Track], seconds: float
) -> Iterator[Figure]:
    score = errors(truth, tracks)
    yield Figure(f"{name}: coverage", 100 * score.coverage, "%")
    if len(score.metres):
        yield Figure(f"{name}: mean error", score.metres.mean(), "m")
        for label, share in (("median", 50), ("95th percentile", 95), ("worst", 100)):
            yield Figure(f"{name}: {label}", float(np.percentile(score.metres, share)), "m")
        yield Figure(f"{name}: mean rotation error", score.degrees.mean(), "°")
    yield Figure(f"{name}: time", seconds, "s")
