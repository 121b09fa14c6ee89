"""Seeded swarms with known truth, and the errors of an estimate against it."""

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from lampyrid.geometry import Array
from lampyrid.localization import Bearings, Estimate, Track
from lampyrid.localization.algebra import Mask, exp, lengths, rotate, unit
from lampyrid.localization.measurements.recording import Recording
from lampyrid.tools.sim.hardware import PERFECT, Flaws, HardwareErrors, draw_flaws

Paths: TypeAlias = Callable[[Array], Array]
"""Times (T,) to true positions (T, N, 3)."""
Sight: TypeAlias = Literal["all", "star", "one-way"]

MAX_GAP_S = 0.25
"""A pose is scored only between two samples this close: a few periods of odometry."""


@dataclass(frozen=True)
class Conditions:
    seconds: float = 30.0
    noise: float = 0.05
    """The chord between each true and measured bearing."""
    sight: Sight = "all"
    random_share: float = 0.0
    wrong_id_share: float = 0.0
    tilted: bool = False
    """Odometry frames take any rotation, not only a yaw."""
    position_drift: float = 0.01
    """Metres for each root metre flown."""
    yaw_drift: float = 0.002
    """Radians for each root second."""
    steady_first: bool = False
    """Robot 1 does not drift, as in the paper's long flight."""
    rate_hz: float = 20.0
    synchronised: bool = False
    hardware: HardwareErrors = PERFECT
    heading_rad: float = 0.5
    """How far each body swings about z."""


def formation(generator: np.random.Generator, robots: int) -> Array:
    """Robot 1, and the others 2.5 to 4 m around it."""
    angles = 2 * math.pi * (np.arange(robots - 1) + generator.uniform(0, 0.3, robots - 1))
    angles = angles / max(robots - 1, 3) + generator.uniform(0, 2 * math.pi)
    ring = np.column_stack([np.cos(angles), np.sin(angles), np.zeros(robots - 1)])
    return np.vstack([np.zeros(3), ring * generator.uniform(2.5, 4, (robots - 1, 1))])


def weave(
    generator: np.random.Generator,
    places: Array,
    amplitude_m: float | tuple[float, float, float] = 1.0,
    speed: float = 0.5,
) -> Paths:
    """Each robot swings about its place along each axis, while all fly on together."""
    rates = 2 * math.pi / generator.uniform(6, 14, places.shape)
    phases = generator.uniform(0, 2 * math.pi, places.shape)
    heading = generator.uniform(0, 2 * math.pi)
    velocity = speed * np.array([math.cos(heading), math.sin(heading), 0])

    def paths(times: Array) -> Array:
        seconds = times[:, None, None]
        swings = np.sin(rates * seconds + phases) * amplitude_m
        positions: Array = places + velocity * seconds + swings
        return positions

    return paths


def record(
    generator: np.random.Generator,
    paths: Paths,
    conditions: Conditions,
    flaws: Mapping[int, Flaws] | None = None,
) -> tuple[Recording, dict[int, Track]]:
    """The measurements, and the truth. Ids count from 1. `flaws` are drawn if not given."""
    count = paths(np.zeros(1)).shape[1]
    flaws = flaws or draw_flaws(conditions.hardware, range(1, count + 1), generator.spawn(1)[0])
    odometry, truth, seen = {}, {}, []
    for index in range(count):
        period_s = 1 / conditions.rate_hz
        first_s = generator.uniform(0, period_s) * (not conditions.synchronised)
        times = np.arange(first_s, conditions.seconds, period_s)
        swings = np.sin(np.outer(times, generator.uniform(0.3, 1, 3)) + generator.uniform(0, 7, 3))
        heading = Rotation.from_euler("z", generator.uniform(0, 2 * math.pi))
        bodies = heading * Rotation.from_rotvec(swings * [0.1, 0.1, conditions.heading_rad])
        truth[index + 1] = Track(times, paths(times)[:, index], bodies.as_quat())
        steady = conditions.steady_first and index == 0
        drift = replace(conditions, position_drift=0, yaw_drift=0) if steady else conditions
        track = _drifted(generator, truth[index + 1], drift)
        odometry[index + 1] = track._replace(positions=flaws[index + 1].scale * track.positions)
    for index, (times, _, quaternions) in enumerate(truth.values()):
        positions, bodies, own = paths(times), Rotation.from_quat(quaternions), flaws[index + 1]
        for other in range(count):
            if _sees(index, other, conditions.sight):
                leds = positions[:, other]
                if conditions.hardware.lever_m:
                    leds = leds + sample(truth[other + 1], times)[1] @ flaws[other + 1].led_m
                directions, cameras = own.report(bodies.inv().apply(leds - positions[:, index]))
                ids = np.tile([index + 1, other + 1], (len(times), 1))
                seen.append(np.column_stack([times + own.delay_s, ids, directions, cameras]))
    rows = np.concatenate(seen)
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    observers, targets = rows[:, 1:3].astype(np.int64).T
    directions = disturbed(generator, rows[:, 3:6], conditions.noise)
    random = generator.random(len(rows)) < conditions.random_share
    directions[random] = unit(generator.normal(size=(random.sum(), 3)))
    others = generator.integers(1, count + 1, len(rows))
    wrong = (generator.random(len(rows)) < conditions.wrong_id_share) & (others != observers)
    bearings = Bearings(rows[:, 0], observers, np.where(wrong, others, targets), directions)
    if conditions.hardware != PERFECT:
        rigs = {robot: flaw.measured_rig for robot, flaw in flaws.items()}
        bearings = Bearings(*bearings, rows[:, 6].astype(np.int64), rigs)
    return Recording(odometry, bearings), truth


def disturbed(generator: np.random.Generator, directions: Array, chord: float) -> Array:
    aside = unit(np.cross(directions, generator.normal(size=directions.shape)))
    angle = 2 * math.asin(chord / 2)
    return math.cos(angle) * directions + math.sin(angle) * aside


def _sees(observer: int, target: int, sight: Sight) -> bool:
    if sight == "one-way":
        return observer < target
    return observer != target and (sight == "all" or 0 in (observer, target))


def _drifted(generator: np.random.Generator, truth: Track, conditions: Conditions) -> Track:
    steps = np.diff(truth.positions, axis=0, prepend=truth.positions[:1])
    turns = np.zeros(steps.shape)
    turns[:, 2] = np.cumsum(generator.normal(size=len(steps)))
    turns *= conditions.yaw_drift / math.sqrt(conditions.rate_hz)
    start = Rotation.from_euler("z", generator.uniform(0, 2 * math.pi))
    start = Rotation.from_quat(generator.normal(size=4)) if conditions.tilted else start
    frames = start.as_matrix() @ exp(turns)
    drift = generator.normal(size=steps.shape) * np.sqrt(lengths(steps))[:, None]
    steps = rotate(frames, steps + conditions.position_drift * drift)
    bodies = Rotation.from_matrix(frames) * Rotation.from_quat(truth.quaternions)
    origin = generator.uniform(-5, 5, 3)
    return Track(truth.times, origin + np.cumsum(steps, axis=0), bodies.as_quat())


@dataclass(frozen=True, eq=False)
class Errors:
    """Of each robot's pose as seen from the lowest id, once a second."""

    metres: Array
    degrees: Array
    coverage: float


def errors(truth: Mapping[int, Track], tracks: Mapping[int, Track]) -> Errors:
    first, *others = sorted(truth)
    seconds = np.arange(truth[first].times[0] + 0.5, truth[first].times[-1] - 0.5)
    metres, degrees, due = [np.empty(0)], [np.empty(0)], 0
    for robot in others:
        times = seconds[_covered(truth[first], seconds) & _covered(truth[robot], seconds)]
        due += len(times)
        times = times[_covered(tracks[first], times) & _covered(tracks[robot], times)]
        if len(times):
            true_offsets, true_turns = _relative(truth[first], truth[robot], times)
            offsets, turns = _relative(tracks[first], tracks[robot], times)
            metres.append(lengths(offsets - true_offsets))
            degrees.append(np.degrees((turns.inv() * true_turns).magnitude()))
    coverage = sum(map(len, metres)) / max(due, 1)
    return Errors(np.concatenate(metres), np.concatenate(degrees), coverage)


def misses(
    estimates: list[Estimate], odometry: Mapping[int, Track], truth: Mapping[int, Track]
) -> tuple[Array, Array]:
    """The position errors of all usable estimates: in metres, and squared in their covariances."""
    times = np.array([estimate.time for estimate in estimates])
    own = {robot: sample(track, times) for robot, track in odometry.items()}
    true = {robot: sample(track, times) for robot, track in truth.items()}
    end = min(track.times[-1] for track in truth.values())
    metres, squared = [], []
    for row, estimate in enumerate(estimates):
        if estimate.usable and estimate.time <= end:
            first, frames = min(estimate.frames), estimate.frames
            turn = frames[first].rotation @ own[first][1][row] @ true[first][1][row].T
            for robot in itertools.islice(sorted(frames), 1, None):
                error = frames[robot].apply(own[robot][0][row])
                error -= frames[first].apply(own[first][0][row])
                error -= turn @ (true[robot][0][row] - true[first][0][row])
                metres.append(np.linalg.norm(error))
                squared.append(error @ np.linalg.solve(estimate.position_covariance[robot], error))
    return np.array(metres), np.array(squared)


def _covered(track: Track, times: Array) -> Mask:
    if len(track.times) < 2:
        return np.zeros(len(times), dtype=bool)
    after = np.searchsorted(track.times, times).clip(1, len(track.times) - 1)
    early, late = track.times[after - 1], track.times[after]
    covered: Mask = (early <= times) & (times <= late) & (late - early <= MAX_GAP_S)
    return covered


def sample(track: Track, times: Array) -> tuple[Array, Array]:
    """Positions and rotation matrices."""
    times = times.clip(track.times[0], track.times[-1])
    positions = np.column_stack([np.interp(times, track.times, axis) for axis in track.positions.T])
    return positions, Slerp(track.times, Rotation.from_quat(track.quaternions))(times).as_matrix()


def _relative(first: Track, second: Track, times: Array) -> tuple[Array, Rotation]:
    (origins, bodies), (positions, rotations) = sample(first, times), sample(second, times)
    return rotate(bodies.mT, positions - origins), Rotation.from_matrix(bodies.mT @ rotations)
