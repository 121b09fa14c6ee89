"""Things that shine, and how they vary in time."""

import bisect
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from lampyrid.geometry import Array

EXPOSURE_S = 0.001
"""The default of a drone's `exposure_ms`."""
LED_POWER = 15_000.0
"""Peak grey level from 1 m. It gives the few-pixel spots of real footage, and fades out by 22 m."""

_CLOCK_ERROR = 5e-4  # As a share of the rate: ten times what a cheap crystal is off by.
_SUN_DISTANCE_M = 1e6  # Far enough that no flight changes its direction.


class Waveform:
    """Levels, each held for some seconds, repeated on a clock with its own phase and rate."""

    def __init__(self, steps: Sequence[tuple[float, float]], generator: np.random.Generator):
        self._times = [0.0, *accumulate(seconds for _, seconds in steps)]
        self._energies = [0.0, *accumulate(level * seconds for level, seconds in steps)]
        self._levels = [level for level, _ in steps]
        self._phase_s = generator.uniform(0, self._times[-1])
        self._rate = 1 + generator.uniform(-_CLOCK_ERROR, _CLOCK_ERROR)

    def __call__(self, time: float) -> float:
        """The mean level over an exposure centred on `time`."""
        start = time * self._rate + self._phase_s - EXPOSURE_S / 2
        return (self._energy(start + EXPOSURE_S) - self._energy(start)) / EXPOSURE_S

    def _energy(self, time: float) -> float:
        periods, within = divmod(time, self._times[-1])
        step = min(bisect.bisect(self._times, within), len(self._levels)) - 1
        partial = self._energies[step] + self._levels[step] * (within - self._times[step])
        return periods * self._energies[-1] + partial


@dataclass(frozen=True, eq=False)
class Light:
    """A light that is not a drone's. `power` is its peak grey level from 1 m at a `level` of 1."""

    position: Array
    power: float
    level: Callable[[float], float] = lambda _: 1.0
    is_sun: bool = False


def scatter_nuisances(generator: np.random.Generator, each: int) -> list[Light]:
    """The sun, and `each` of: steady lamps, mains lamps, dimmed lamps and random glints."""

    def somewhere(distance_m: float, max_elevation_rad: float) -> Array:
        azimuth, elevation = generator.uniform((0, 0.05), (math.tau, max_elevation_rad))
        level = math.cos(elevation)
        direction = level * math.cos(azimuth), level * math.sin(azimuth), math.sin(elevation)
        return np.array([distance_m * part for part in direction])

    lights = [Light(somewhere(_SUN_DISTANCE_M, 1.2), 3000 * _SUN_DISTANCE_M**2, is_sun=True)]
    for _ in range(each):
        for level in (lambda _: 1.0, _mains(generator), _dimmed(generator), _glint(generator)):
            distance_m = generator.uniform(25, 50)
            power = generator.uniform(80, 600) * distance_m**2
            lights.append(Light(somewhere(distance_m, 0.4), power, level))
    return lights


def _mains(generator: np.random.Generator) -> Waveform:
    """A cheap lamp, dark around every zero crossing or through every other half-wave."""
    period_s = 1 / generator.choice((50.0, 60.0, 100.0, 120.0))
    levels = np.sin(np.linspace(0, math.tau, 16, endpoint=False)).clip(0).tolist()
    return Waveform([(level, period_s / len(levels)) for level in levels], generator)


def _dimmed(generator: np.random.Generator) -> Waveform:
    """Pulse-width dimming, which a camera can alias to any frequency."""
    period_s, duty = 1 / generator.uniform(70, 300), generator.uniform(0.2, 0.7)
    return Waveform([(1.0, duty * period_s), (0.0, (1 - duty) * period_s)], generator)


def _glint(generator: np.random.Generator) -> Waveform:
    """Sun on leaves or water: on and off at random, at about the pace of an LED."""
    spans_s = generator.gamma(2.0, 0.02, 4000).tolist()
    return Waveform([(index % 2, span) for index, span in enumerate(spans_s)], generator)
