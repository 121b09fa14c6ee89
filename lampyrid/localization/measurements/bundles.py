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
from lampyrid.localization.algebra import Mask, run_starts, squares, unit
from lampyrid.localization.measurements.meters import ScatterMeter
from lampyrid.localization.measurements.odometry import Timeline
from lampyrid.localization.measurements.sightings import Sightings

_CANDIDATES = 8
"""Sightings of a slot that are tried as a bundle's centre. One good one is enough."""
_ROUNDS = 3
"""The most bundles in a slot: the target, a reflection and a wrong ID."""
_GATE_SIGMAS = 4.0
"""A sighting joins a bundle within this many sigmas of its mean direction, plus the next."""
_GATE_SWEEP_RAD = 0.08
"""How far a line of sight may turn in half a keyframe."""
_SHARED_VARIANCE = 0.02
"""The share of a bearing's variance that its neighbours have too, and averaging leaves."""
_RATE_MARGIN_S = 0.05
"""Rates are taken from this long before a bundle to this long after: about a camera's delay."""


@dataclass(frozen=True, eq=False)
class Bundles(Sightings):
    """In order of keyframe; the bundles of a slot are next to each other."""

    keyframes: Indices
    variances: Array
    """Of the direction along one axis, in rad²."""
    scatters: Array
    """The same from the measured noise alone, which may be less than the noise model's floor."""
    velocities: Array
    """(n, 2, 3): of both bodies, in m/s. With `spins`, they say what a delay does."""
    spins: Array
    """(n, 3): the observer's angular velocity in its odometry frame, in rad/s."""

    @property
    def slots(self) -> Indices:
        return np.cumsum(run_starts(self.keyframes, *self.ends.T)) - 1


def keyframe_at(times: Array | float, keyframe_s: float) -> Indices:
    """Keyframe k spans the times after k·keyframe_s, up to and with (k + 1)·keyframe_s."""
    keyframes: Indices = np.ceil(np.asarray(times) / keyframe_s).astype(np.int64) - 1
    return keyframes


def bundle(
    sightings: Sightings, timeline: Timeline, keyframe_s: float, meter: ScatterMeter
) -> Bundles:
    """`sightings` must be in order of time for each observer and target."""
    keyframes = keyframe_at(sightings.times, keyframe_s)
    order = np.lexsort((sightings.cameras, *sightings.ends.T, keyframes))
    keyframes, ends = keyframes[order], sightings.ends[order]
    # Each camera has errors of its own, so two that share a slot don't share a bundle.
    runs = np.cumsum(run_starts(keyframes, *ends.T, sightings.cameras[order])) - 1
    labels, directions = np.full(len(runs), -1), sightings.directions[order]
    for number in range(_ROUNDS):
        left = np.flatnonzero(labels < 0)
        if len(left):
            gate = _GATE_SIGMAS * meter.sigma_rad + _GATE_SWEEP_RAD
            taken = left[_largest_clusters(runs[left], directions[left], gate)]
            labels[taken] = runs[taken] * _ROUNDS + number
    sizes = np.bincount(labels[labels >= 0], minlength=_ROUNDS * len(runs) + 1)
    # Among many sightings, one or two that agree with no other are strays.
    slots = np.cumsum(run_starts(keyframes, *ends.T)) - 1
    least = np.minimum(np.ceil(np.bincount(slots) / 4), 3)
    kept = np.flatnonzero((labels >= 0) & (sizes[labels] >= least[slots]))
    kept = kept[np.argsort(labels[kept], kind="stable")]
    members, starts = sightings[order[kept]], np.flatnonzero(run_starts(labels[kept]))
    counts = sizes[labels[kept[starts]]]

    def mean(column: Array) -> Array:
        means: Array = (np.add.reduceat(column, starts).T / counts).T
        return means

    began, ended, ends = (
        members.times[starts],
        members.times[starts + counts - 1],
        members.ends[starts],
    )
    return Bundles(
        began + mean(members.times - began.repeat(counts)),
        ends,
        members.cameras[starts],
        mean(members.positions),
        mean(members.levers),
        mean(members.attitudes),
        unit(mean(members.directions)),
        keyframes[kept[starts]],
        meter.sigma_rad**2 * (1 / counts + _SHARED_VARIANCE),
        meter.scatter_rad**2 * (1 / counts + _SHARED_VARIANCE),
        *timeline.rates(ends, began - _RATE_MARGIN_S, ended + _RATE_MARGIN_S),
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
