"""What each certificate bound costs in motion, and what noise that motion really withstands."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Final

import numpy as np
from msgspec import structs

from lampyrid.geometry import Array
from lampyrid.localization import rotations
from lampyrid.planning import CertificateSettings, Plan, Problem, solve
from lampyrid.planning.warm import warm_up
from lampyrid.tools.bench import planning_audit as audit
from lampyrid.tools.bench.figure import Figure
from lampyrid.tools.bench.planning import open_air

NOISES = (0.0, 0.01, 0.05, 0.1)
_BOUNDS: Final = ("edge", "paper")
_BEARING_STEP_S = 0.1
_TRIED_NOISES = np.geomspace(0.001, 1, 61)
_WINDOWS = 3


def run(quick: bool) -> list[Figure]:
    warm_up()
    figures: list[Figure] = []
    for robots, noise in itertools.product((3,) if quick else (3, 5), NOISES):
        # With no noise neither bound asks for anything, and the two plans are the same.
        for bound in _BOUNDS[: 2 if noise else 1]:
            certificate = CertificateSettings(max_noise=noise, bound=bound)
            problem = structs.replace(open_air(robots), certificate=certificate)
            name = f"{robots} robots, {f'{bound} bound for {noise:g}' if noise else 'no bound'}"
            figures += _costs(name, problem, solve(problem), trials=3 if quick else 20)
    return figures


def _costs(name: str, problem: Problem, plan: Plan, trials: int) -> Iterator[Figure]:
    certificate, paths = problem.certificate, list(plan.trajectories.values())
    if plan.faults:
        reached = 100 * (1 - max(fault.shortfall for fault in plan.faults)) * bool(paths)
        yield Figure(f"{name}: NOT MET, share reached", reached, "%")
    if not paths:
        return
    positions = audit.sampled(paths, plan.duration_s, _BEARING_STEP_S)
    least = audit.window_spectra(positions, certificate.window, _BEARING_STEP_S)[..., 0].min()
    yield Figure(f"{name}: worst-case noise proved", float(np.sqrt(max(least, 0) / 2)), "")
    pairs = list(itertools.combinations(range(len(paths)), 2))
    pairs = pairs if certificate.bound == "paper" else pairs[: len(paths) - 1]
    withstood = withstood_noise(
        positions, pairs, round(certificate.window / _BEARING_STEP_S), trials
    )
    yield Figure(f"{name}: random noise withstood", withstood, "", at_least=certificate.max_noise)
    times = np.arange(0, plan.duration_s, audit.STEP_S)
    jerk = np.sqrt(np.mean([np.square(path.sample(times, 3)).sum(axis=1) for path in paths]))
    yield Figure(f"{name}: RMS jerk", float(jerk), "m/s³")
    yield Figure(f"{name}: height swing", float(np.ptp(positions[..., 2], axis=0).max()), "m")
    yield Figure(f"{name}: flight", plan.duration_s, "s")


def withstood_noise(
    positions: Array, pairs: Sequence[tuple[int, int]], window: int, trials: int
) -> float:
    """The chord up to which every trial is certified, in windows of so many samples."""
    random, withstood = np.random.default_rng(0), 0.0
    firsts = np.linspace(0, max(len(positions) - window, 0), _WINDOWS).astype(int)
    for noise in _TRIED_NOISES.tolist():
        for first, _ in itertools.product(firsts, range(trials)):
            matrix = _data_matrix(positions[first : first + window], pairs, noise, random)
            if not rotations.solve(matrix, 3, fallback=False).certified:
                return withstood
        withstood = noise
    return withstood


def _data_matrix(
    positions: Array, pairs: Sequence[tuple[int, int]], noise: float, random: np.random.Generator
) -> Array:
    """Of mutual bearings that are each off by the chord `noise`, in a random direction."""
    rows = np.zeros((len(pairs), *positions.shape))
    for row, (first, second) in enumerate(pairs):
        for observer, target in ((first, second), (second, first)):
            true = _unit(positions[:, target] - positions[:, observer])
            aside = _unit(np.cross(true, random.normal(size=true.shape)))
            along = 1 - noise**2 / 2
            rows[row, :, observer] = along * true + np.sqrt(1 - along**2) * aside
    stacked = rows.reshape(-1, 3 * positions.shape[1])
    return stacked.T @ stacked


def _unit(vectors: Array) -> Array:
    units: Array = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    return units
