"""Sightings that agree, averaged over a keyframe.

A slot is one observer's sightings of one target in one keyframe. Those that point the same way
become a bundle; a reflection or a wrong ID forms a bundle of its own, and a stray is dropped. So
the work of an update does not grow with the cameras' rate, and scattered outliers never reach it.
"""

import math
from dataclasses import dataclass

import numpy as np

from lampyrid.degeneration import Indices
from lampyrid.geometry import Array
from lampyrid.localization.algebra import Mask, run_starts, squares, sum_by, unit
from lampyrid.localization.measurements.sightings import Sightings

_CANDIDATES = 8
_ROUNDS = 3
_GATE_SIGMAS, _GATE_SWEEP_RAD = 4.0, 0.08
_SHARED_VARIANCE = 0.02
"""The share of a bearing's variance that its neighbours have too, and averaging leaves."""
_MAX_PERIOD_S = 0.15
_LEAST_SAMPLES, _MEMORY_SAMPLES = 10, 2000
_CUT, _MEAN_INSIDE = 4.0, 0.925  # Of an exponential distribution of mean 1.
_MAX_SIGMA_RAD = 0.2


@dataclass(frozen=True, eq=False)
class Bundles(Sightings):
    """In order of keyframe; the bundles of a slot are next to each other."""

    keyframes: Indices
    variances: Array
    """Of the direction along one axis, in rad²."""

    @property
    def slots(self) -> Indices:
        return np.cumsum(run_starts(self.keyframes, *self.ends.T)) - 1


def keyframe_at(times: Array | float, keyframe_s: float) -> Indices:
    """Keyframe k spans the times after k·keyframe_s, up to and with (k + 1)·keyframe_s."""
    keyframes: Indices = np.ceil(np.asarray(times) / keyframe_s).astype(np.int64) - 1
    return keyframes


def bundle(sightings: Sightings, keyframe_s: float, sigma_rad: float) -> Bundles:
    keyframes = keyframe_at(sightings.times, keyframe_s)
    order = np.lexsort((*sightings.ends.T, keyframes))
    sightings, keyframes = sightings[order], keyframes[order]
    slots = np.cumsum(run_starts(keyframes, *sightings.ends.T)) - 1
    labels = np.full(len(slots), -1)
    for number in range(_ROUNDS):
        left = np.flatnonzero(labels < 0)
        if len(left):
            gate = _GATE_SIGMAS * sigma_rad + _GATE_SWEEP_RAD
            taken = left[_largest_clusters(slots[left], sightings.directions[left], gate)]
            labels[taken] = slots[taken] * _ROUNDS + number
    sizes = np.bincount(labels[labels >= 0], minlength=_ROUNDS * len(slots) + 1)
    # Among many sightings, one or two that agree with no other are strays.
    least = np.minimum(np.ceil(np.bincount(slots) / 4), 3)
    kept = np.flatnonzero((labels >= 0) & (sizes[labels] >= least[slots]))
    _, first, groups, counts = np.unique(
        labels[kept], return_index=True, return_inverse=True, return_counts=True
    )
    members, first = sightings[kept], kept[first]
    offsets = members.times - sightings.times[first][groups]
    return Bundles(
        sightings.times[first] + sum_by(groups, offsets, len(first)) / counts,
        sightings.ends[first],
        sum_by(groups, members.positions, len(first)) / counts[:, None, None],
        unit(sum_by(groups, members.directions, len(first))),
        keyframes[first],
        sigma_rad**2 * (1 / counts + _SHARED_VARIANCE),
    )


def _largest_clusters(slots: Indices, directions: Array, gate: float) -> Mask:
    """Marks, in each slot, the largest set of directions within `gate` of their mean."""
    is_start = run_starts(slots)
    starts, groups = np.flatnonzero(is_start), np.cumsum(is_start) - 1
    sizes = np.bincount(groups)
    candidates = starts[:, None] + sizes[:, None] * np.arange(_CANDIDATES) // _CANDIDATES
    cosines = np.einsum("ncj,nj->nc", directions[candidates][groups], directions)
    support = np.maximum(cosines - math.cos(min(1.3 * gate, math.pi)), 0)
    best = np.add.reduceat(support, starts).argmax(axis=1)
    near = support[np.arange(len(groups)), best[groups]] > 0
    centres = unit(np.add.reduceat(directions * near[:, None], starts))
    return squares(directions - centres[groups]) <= gate**2


class ScatterMeter:
    """Measures the bearings' noise from second differences, which smooth motion drops out of."""

    def __init__(self, floor_rad: float) -> None:
        self._floor_rad = floor_rad
        self._variance = self._samples = 0.0

    @property
    def sigma_rad(self) -> float:
        return max(self._floor_rad, math.sqrt(self._variance))

    def observe(self, sightings: Sightings) -> None:
        periods = np.diff(sightings.times)
        steady = ~run_starts(*sightings.ends.T)[1:] & (periods > 0) & (periods < _MAX_PERIOD_S)
        # Two axes, and weights 1, −2, 1: the mean square is twelve variances.
        bends = squares(np.diff(sightings.directions, 2, axis=0))[steady[1:] & steady[:-1]] / 12
        if len(bends) < _LEAST_SAMPLES:
            return
        # Outliers lie far beyond the cut, which opens only as far as the good bearings lead it.
        variance = max(self.sigma_rad**2, float(np.sort(bends)[len(bends) // 40]))
        for _ in range(12):
            before, mean = variance, float(bends[bends <= _CUT * variance].mean())
            variance = mean / _MEAN_INSIDE
            if variance <= 1.05 * before:
                break
        variance = min(variance, _MAX_SIGMA_RAD**2)
        self._samples = min(self._samples, _MEMORY_SAMPLES) + len(bends)
        self._variance += (variance - self._variance) * len(bends) / self._samples
