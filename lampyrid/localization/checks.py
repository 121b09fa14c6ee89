"""The tests that stand between a solution and a usable estimate."""

from dataclasses import dataclass

import numpy as np

from lampyrid.degeneration import Indices
from lampyrid.geometry import Array
from lampyrid.localization.algebra import Mask, outer, rotate, run_starts, squares, sum_by, unit
from lampyrid.localization.faults import Cause, Fault
from lampyrid.localization.measurements.odometry import Timeline
from lampyrid.localization.smoothing.factors import LOSS_WIDTH, loss, loss_weights
from lampyrid.localization.smoothing.fit import Fit

INLIER = 18.0
"""A good bundle's squared residual passes this many variances once in 8,000 times."""

_LEAST_SWEEP_RAD2 = 0.02**2
"""A bearing that varies less is taken not to sweep, since drift of the heading does as much."""
_NOTABLE_EXCESS = 4.0
"""Drift of twice the noise model's, in variance, is named as a cause."""
_LINE_WIDTHS_RAD = (0.1, 0.03, 0.0, 0.0, 0.0)
"""The robust fit of a constant bearing widens its loss by each of these in turn."""
_TOUCHING_M = 0.25
"""Two robots can't be closer than this."""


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
    def of(cls, ends: Indices, directions: Array, variances: Array) -> "Sweeps":
        first, edges = _edges(ends)
        counts, weights = np.bincount(edges), 1 / variances
        totals = np.bincount(edges, weights)
        moments = outer(directions, directions) * weights[:, None, None]
        values, axes = np.linalg.eigh(sum_by(edges, moments, len(first)) / totals[:, None, None])
        return cls(ends[first], counts, axes, 1 - values[:, 2] - 4 * counts / totals)

    @property
    def swept(self) -> Mask:
        return self.sweeps > _LEAST_SWEEP_RAD2

    def fault(self, cause: Cause, epoch: int, timeline: Timeline) -> Fault:
        """Names the line of sight of the epoch's busiest edge, or for `COPLANAR` its normal."""
        touching = np.flatnonzero((self.ends == epoch).any(axis=1))
        if not len(touching):
            return Fault(Cause.UNSEEN)
        edge = touching[self.counts[touching].argmax()]
        axis = self.axes[edge, :, 0 if cause is Cause.COPLANAR else 2]
        return Fault.toward(cause, axis, timeline.robot_of[self.ends[edge, 0]])


class FixedLines:
    """The rival to a fit: each bearing never turns, so the distances could be anything.

    A fit can beat it by bringing two robots together, where any stray bearing fits.
    """

    def __init__(self, fit: Fit) -> None:
        self._fit, bundles = fit, fit.bundles
        first, self._edges = _edges(bundles.ends)
        weights = 1 / bundles.variances
        for width_rad in _LINE_WIDTHS_RAD:
            lines = unit(sum_by(self._edges, bundles.directions * weights[:, None], len(first)))
            gaps = squares(bundles.directions - lines[self._edges])
            self._misses = gaps / (bundles.variances + width_rad**2)
            weights = loss_weights(self._misses) / bundles.variances

    @property
    def is_refuted(self) -> bool:
        """Whether on some edge the fit is better by more than two strays could make it."""
        gains = np.bincount(self._edges, loss(self._misses) - loss(self._fit.misses))
        return bool(gains.max(initial=0) > 2 * LOSS_WIDTH)

    def collapses(self) -> Mask:
        """The epochs that the fit takes into or through a robot, along a line that it accepts."""
        fit, on_line = self._fit, self._misses <= INLIER
        accepted = np.bincount(self._edges, on_line & (fit.misses <= INLIER))[self._edges] > 0
        collapsed = on_line & accepted & (fit.depths < _TOUCHING_M)
        return np.isin(np.arange(len(fit.smoother.epochs)), fit.ends[collapsed])


def _edges(ends: Indices) -> tuple[Indices, Indices]:
    """The first bundle of each observer and target, and the number of each bundle's edge."""
    keys = ends @ [ends.max(initial=0) + 1, 1]
    _, first, edges = np.unique(keys, return_index=True, return_inverse=True)
    return first, edges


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
    if not good.all():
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
    seen = rotate(fit.rotations[keyframes, observers], bundles.directions)
    lines = unit(fit.paths[keyframes] - fit.paths[keyframes, observers][:, None])
    misses = squares(lines - seen[:, None])
    misses[np.arange(len(rows)), fit.ends[rows, 1]] = np.inf
    near: Mask = misses.min(axis=1) <= INLIER * bundles.variances
    return near
