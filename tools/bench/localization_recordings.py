"""The default method beside the paper and its baselines, on recordings with ground truth."""

import time
from collections.abc import Iterator, Mapping
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from lampyrid.errors import InputError
from lampyrid.formats.recordings import TRUTH, read_recording, read_truth
from lampyrid.localization import PRESETS, EstimatorSettings, Track, localize
from lampyrid.localization.measurements.recording import Recording
from lampyrid.settings.localization import Preset
from lampyrid.tools.bench.figure import Figure
from lampyrid.tools.bench.rigs.localization_swarm import errors

_STRIDES_S = (1.5, 3.0, 5.0)
"""Tried for each baseline. The last is half the window, the longest that uses every sample."""
_NO_POSE_M = 1.0
"""In choosing among those, a second with no pose counts as this error."""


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
    settings = PRESETS[_preset(folder, recording)]
    methods = {"default": settings, "paper": replace(settings, method="paper", frames="full")}
    for name, chosen in methods.items():
        yield from _figures(f"{folder.name}, {name}", truth, *_run(recording, chosen))
    for method in ("sdp-qp", "sdp-graph"):
        runs = {
            s: _run(recording, replace(settings, method=method, stride_s=s)) for s in _STRIDES_S
        }
        best_s = min(runs, key=lambda stride_s: _demerit(truth, runs[stride_s][0]))
        yield Figure(f"{folder.name}, {method}: best stride", best_s, "s")
        yield from _figures(f"{folder.name}, {method}", truth, *runs[best_s])
    if find_spec("gtsam"):
        from lampyrid.tools.bench.rigs.localization_isam import from_true_start

        began = time.perf_counter()
        tracks = from_true_start(recording, truth, settings)
        name = f"{folder.name}, iSAM2 given the true start"
        yield from _figures(name, truth, tracks, time.perf_counter() - began)


def _preset(folder: Path, recording: Recording) -> Preset:
    if all(np.ptp(track.positions[:, 2]) == 0 for track in recording.odometry.values()):
        return "wheels"
    return "flow" if "flow" in folder.name.lower() else "drone"


def _run(recording: Recording, settings: EstimatorSettings) -> tuple[dict[int, Track], float]:
    """The poses, and the seconds that they took."""
    began = time.perf_counter()
    return localize(*recording, settings).tracks, time.perf_counter() - began


def _demerit(truth: Mapping[int, Track], tracks: Mapping[int, Track]) -> float:
    score = errors(truth, tracks)
    mean_m = float(score.metres.sum()) / max(len(score.metres), 1)
    return score.coverage * mean_m + (1 - score.coverage) * _NO_POSE_M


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
