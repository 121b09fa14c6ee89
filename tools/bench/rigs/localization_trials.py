"""The kinds of swarm that the estimator is measured on. A seed decides everything in one."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias, get_args

import numpy as np

from lampyrid.geometry import Array, Vector
from lampyrid.localization import Bearings, EstimatorSettings, NoiseModel, Track
from lampyrid.localization.algebra import exp, unit
from lampyrid.localization.measurements.recording import Recording
from lampyrid.tools.bench.rigs.localization_swarm import Conditions, Sight, formation, record, weave
from lampyrid.tools.sim.hardware import HardwareErrors

Degenerate: TypeAlias = Literal["rigid", "nearly rigid", "collinear", "stationary", "scaling"]
DEGENERATE: tuple[Degenerate, ...] = get_args(Degenerate)

_USUAL = Conditions()
_MODELLED = HardwareErrors(mount_deg=2.5, delay_s=0.05, lever_m=0.12, scale=0.08)
_YAW, _FULL = EstimatorSettings(), EstimatorSettings(frames="full")
_SIGHTS: tuple[Sight, ...] = ("all", "all", "star", "one-way")


@dataclass(frozen=True, eq=False)
class Trial:
    recording: Recording
    truth: dict[int, Track]
    settings: EstimatorSettings


@dataclass(frozen=True)
class Weave:
    conditions: Conditions = _USUAL
    settings: EstimatorSettings = _YAW
    robots: int = 3
    amplitude_m: float | tuple[float, float, float] = 1.0
    speed: float = 0.5

    def trial(self, seed: int) -> Trial:
        generator = np.random.default_rng(seed)
        paths = weave(generator, formation(generator, self.robots), self.amplitude_m, self.speed)
        return Trial(*record(generator, paths, self.conditions), self.settings)

    def lasting(self, seconds: float) -> "Weave":
        return replace(self, conditions=replace(self.conditions, seconds=seconds))


WEAVES = {
    "level flight": Weave(amplitude_m=(1.0, 1.0, 0.0)),
    "tilted frames": Weave(Conditions(tilted=True), _FULL),
    "30% random bearings": Weave(Conditions(random_share=0.3)),
    "30% random IDs": Weave(Conditions(wrong_id_share=0.3)),
    "one-way only": Weave(Conditions(sight="one-way")),
    "10 robots": Weave(robots=10),
}
AS_MODELLED = Weave(
    Conditions(position_drift=0.02, yaw_drift=0.003, sight="star", hardware=_MODELLED), robots=4
)
"""Odometry that drifts, and hardware that errs, as much as the default noise model allows."""
PAPERS_DRIFT = Weave(
    Conditions(seconds=400, position_drift=0.1, steady_first=True),
    EstimatorSettings(
        max_sigma_m=1.0, noise=NoiseModel(position_per_root_m=0.1, yaw_per_root_rad=0.01)
    ),
    speed=1.7,
)


def with_cameras_turned(trial: Trial, turns_deg: Mapping[tuple[int, int], Vector]) -> Trial:
    """`turns_deg` has a rotation vector for some robots' cameras, in their body frames."""
    odometry, bearings = trial.recording
    directions = bearings.directions.copy()
    for (robot, camera), turn_deg in turns_deg.items():
        rows = (bearings.observers == robot) & (bearings.cameras == camera)
        directions[rows] = directions[rows] @ exp(np.radians(turn_deg)).T
    turned = Bearings(*bearings[:3], directions, bearings.cameras, bearings.rigs)
    return replace(trial, recording=Recording(odometry, turned))


def degenerate(kind: Degenerate, seed: int) -> Trial:
    """2 to 5 robots, 2 to 8 m apart, whose motion hides their distances or barely shows them."""
    generator = np.random.default_rng([DEGENERATE.index(kind), seed])
    robots = int(generator.integers(2, 6))
    places = formation(generator, robots) * generator.uniform(0.8, 2)
    places[:, 2] = generator.normal(size=robots) * generator.choice([0, 0.5])
    moving = kind != "stationary"
    together = weave(generator, np.zeros((1, 3)), *generator.uniform(0, 1.5, 2) * moving)
    apart = weave(generator, places, generator.uniform(0.01, 0.3) * (kind == "nearly rigid"), 0)
    sliding = weave(generator, np.outer(np.arange(robots), [3.0, 0, 0]))
    line, wanders = unit(generator.normal(size=3) * [1, 1, 0.2]), generator.integers(2)
    scaling_rate = generator.uniform(0.3, 1)

    def paths(times: Array) -> Array:
        if kind == "collinear":
            return sliding(times)[..., :1] * line + int(wanders) * together(times)
        size = 1 + (kind == "scaling") * 0.35 * np.sin(scaling_rate * times)
        return size[:, None, None] * apart(times) + together(times)

    conditions = Conditions(
        seconds=20,
        noise=generator.choice([0.01, 0.05, 0.05, 0.1]),
        sight=_SIGHTS[generator.integers(len(_SIGHTS))],
        random_share=generator.choice([0, 0, 0.1, 0.3]),
        rate_hz=generator.choice([10, 20]),
        synchronised=generator.random() < 0.5,
        tilted=generator.random() < 0.4,
        position_drift=generator.choice([0, 0.01, 0.02]),
        yaw_drift=generator.choice([0, 0.003]),
    )
    settings = _FULL if conditions.tilted else _YAW
    return Trial(*record(generator, paths, conditions), settings)
