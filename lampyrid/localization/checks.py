"""The tests that stand between a solution and a usable estimate."""

from dataclasses import dataclass

import numpy as np

from lampyrid.degeneration import Indices
from lampyrid.geometry import Array
from lampyrid.localization.algebra import Mask, outer, rotate, run_starts, squares, sum_by, unit
from lampyrid.localization.bundles import Bundles
from lampyrid.localization.faults import Cause, Fault
from lampyrid.localization.odometry import Timeline
from lampyrid.localization.refinement import Fit

INLIER = 18.0
"""A good bundle's squared residual passes this many variances once in 8,000 times."""

_LEAST_SWEEP = 4e-4
_NOTABLE_EXCESS = 4.0


@dataclass(frozen=True, eq=False)
class Sweeps:
    """For each observer and target: how the direction varies in the observer's odometry frame."""

    ends: Indices
    counts: Indices
    axes: Array
    """(n, 3, 3): the last column is the line of sight; the first is the direction least visited."""
    sweeps: Array
    """The variance of the direction, in rad², less twice what noise accounts for."""

    @classmethod
    def of(cls, bundles: Bundles) -> "Sweeps":
        keys = bundles.ends @ [bundles.ends.max(initial=0) + 1, 1]
        _, first, edges, counts = np.unique(
            keys, return_index=True, return_inverse=True, return_counts=True
        )
        weights = 1 / bundles.variances
        totals = np.bincount(edges, weights)
        moments = outer(bundles.directions, bundles.directions) * weights[:, None, None]
        values, axes = np.linalg.eigh(sum_by(edges, moments, len(first)) / totals[:, None, None])
        return cls(bundles.ends[first], counts, axes, 1 - values[:, 2] - 4 * counts / totals)

    @property
    def swept(self) -> Mask:
        return self.sweeps > _LEAST_SWEEP

    def fault(self, cause: Cause, epoch: int, timeline: Timeline) -> Fault:
        """Names the line of sight of the epoch's busiest edge, or for `COPLANAR` its normal."""
        touching = np.flatnonzero((self.ends == epoch).any(axis=1))
        if not len(touching):
            return Fault(Cause.UNSEEN)
        edge = touching[self.counts[touching].argmax()]
        axis = self.axes[edge, :, 0 if cause is Cause.COPLANAR else 2]
        return Fault.toward(cause, axis, timeline.robot_of[self.ends[edge, 0]])


def drifts(fit: Fit) -> bool:
    """Whether the frames wander so much more than the noise model that a user should know."""
    return bool(fit.smoother.excess[1] > _NOTABLE_EXCESS)


def disagreement(fit: Fit, since: float) -> tuple[Array, Array]:
    """For each epoch, the share of its slots after `since` that the fit fails, and their number.

    A wrong heading spoils only what a robot sees, so the share is that of its own sightings if
    that is larger. A sighting that points at some other robot is a wrong ID, and does not count.
    """
    count = len(fit.smoother.epochs)
    recent = np.flatnonzero(fit.bundles.times > since)
    if not len(recent):
        return np.zeros(count), np.zeros(count)
    good = fit.misses[recent] <= INLIER
    mistaken = np.zeros(len(recent), dtype=bool)
    mistaken[~good] = _points_at_another(fit, recent[~good])
    starts = np.flatnonzero(run_starts(fit.bundles.slots[recent]))
    passed = np.logical_or.reduceat(good, starts)
    failed = ~passed & ~np.logical_or.reduceat(mistaken, starts)
    ends = fit.ends[recent[starts]]
    failures, slots = (
        np.array([np.bincount(end, marks, count) for end in ends.T])
        for marks in (failed, passed | failed)
    )
    own = np.where(slots[0] >= 2, failures[0] / np.maximum(slots[0], 1), 0)
    total = slots.sum(axis=0)
    return np.maximum(own, failures.sum(axis=0) / np.maximum(total, 1)), total


def _points_at_another(fit: Fit, rows: Indices) -> Mask:
    bundles, observers = fit.bundles[rows], fit.ends[rows, 0]
    keyframes = bundles.keyframes - fit.smoother.first
    seen = rotate(fit.smoother.rotations[keyframes, observers], bundles.directions)
    lines = unit(fit.paths[keyframes] - fit.paths[keyframes, observers][:, None])
    misses = squares(lines - seen[:, None])
    misses[np.arange(len(rows)), fit.ends[rows, 1]] = np.inf
    near: Mask = misses.min(axis=1) <= INLIER * bundles.variances
    return near
