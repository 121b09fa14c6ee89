"""Trajectories cut into short intervals, with bounds that hold at every instant of each.

A polynomial stays inside the hull of its Bézier control points, so nothing hides between samples.
This works from the coefficients that will be flown, and shares no code with the optimiser.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from lampyrid.degeneration import Indices
from lampyrid.geometry import Array
from lampyrid.mapping import ObstacleMap
from lampyrid.trajectory import Trajectory

_STEP_S = 0.05  # The longest interval. A shorter one tightens the bounds, and costs more.
_STEP_M = 0.1  # The longest interval, as a distance flown at top speed.
_POWERS = np.arange(6)  # Of a quintic.
# [k, n] is n choose k.
_BINOMIAL = np.array([[math.comb(n, k) for n in range(6)] for k in range(6)], dtype=float)
# [k, n] is the power n − k, for shifting a polynomial in time.
_LOWERED = np.maximum(_POWERS - _POWERS[:, None], 0)
# For each degree, from power coefficients on [0, 1] to Bézier control points.
_BEZIER = [(_BINOMIAL[: n + 1, : n + 1] / _BINOMIAL[: n + 1, n, None]).T for n in range(6)]


class Motion:
    """`times` and `positions` have one more row than the other arrays, which have one an interval.

    A trajectory that ends early holds its last position. `speed` only sets the intervals' length.
    """

    def __init__(self, trajectories: Sequence[Trajectory], speed: float) -> None:
        self.trajectories = trajectories
        joints = np.unique(np.concatenate([[0.0], *(np.cumsum(t.durations) for t in trajectories)]))
        counts = np.ceil(np.diff(joints) / min(_STEP_S, _STEP_M / speed))
        marks = np.concatenate([[0.0], np.cumsum(counts)])
        self.times: Array = np.interp(np.arange(marks[-1] + 1), marks, joints)
        self._lengths = np.diff(self.times)
        self._taylor = _taylor(trajectories, self.times)
        self._hull = self._controls(0)
        self.positions: Array = np.concatenate([self._hull[0], self._hull[-1, -1:]])

    @cached_property
    def speeds(self) -> Array:
        peaks: Array = lengths(self._controls(1)).max(axis=0)
        return peaks

    @cached_property
    def accelerations(self) -> Array:
        peaks: Array = lengths(self._controls(2)).max(axis=0)
        return peaks

    @cached_property
    def extents(self) -> Array:
        """The lowest and highest corners, of shape (intervals, 2, robots, 3)."""
        return np.stack([self._hull.min(axis=0), self._hull.max(axis=0)], axis=1)

    def spacings(self) -> Array:
        """The least distance of each pair, of shape (intervals, robots, robots)."""
        robots = self.positions.shape[1]
        first, second = np.triu_indices(robots, 1)
        spacings = np.full((len(self._lengths), robots, robots), np.inf)
        spacings[:, first, second] = self.spacings_between(first, second)
        spacings[:, second, first] = spacings[:, first, second]
        return spacings

    def spacings_between(self, first: Indices, second: Indices) -> Array:
        """The least distance of each pair of robots `first[k]` and `second[k]`."""
        offsets = self.positions[:, first] - self.positions[:, second]
        least = _least_along(lengths(offsets), lengths(np.diff(offsets, axis=0)))
        spacings: Array = least - self._bulges[:, first] - self._bulges[:, second]
        return spacings

    def least_along(self, distances: Array) -> Array:
        """The least distance to a fixed set in each interval, given those of `positions`."""
        return _least_along(distances, self._chords) - self._bulges

    @property
    def stray_m(self) -> float:
        """No robot is ever farther than this from the nearest of its `positions`."""
        return float((self._chords / 2 + self._bulges).max())

    def clearances(self, obstacles: ObstacleMap | None, enough: float) -> Array:
        """The least distance to an obstacle; beyond `enough`, only that it is no less."""
        if obstacles is None:
            return np.full(self._bulges.shape, np.inf)
        chords, radius = self._chords, obstacles.radius_m
        proof = math.hypot(enough + radius + self._bulges.max(), chords.max() / 2) + 1e-6 - radius
        distances = np.full(self.positions.shape[:2], proof)
        low, high = obstacles.bounds
        unproven = obstacles.distances(self.positions) < obstacles.reading_for(proof)
        outside = ((self.positions < low) | (self.positions > high)).any(axis=2)
        if outside.any():
            unproven |= outside & (_distance_to_extent(self.positions, obstacles) < proof)
        if unproven.any():
            distances[unproven] = obstacles.exact_distances(self.positions[unproven])
        return self.least_along(distances + radius) - radius

    @cached_property
    def _chords(self) -> Array:
        return lengths(np.diff(self.positions, axis=0))

    @cached_property
    def _bulges(self) -> Array:
        """How far each robot strays from steady motion along an interval's chord."""
        shares = np.linspace(0, 1, 6)[:, None, None, None]
        offsets = self._hull - self._hull[0]
        bulges: Array = lengths(offsets - shares * offsets[-1]).max(axis=0)
        return bulges

    def _controls(self, derivative: int) -> Array:
        powers = _POWERS[derivative:, None]
        factors = np.prod([powers - order for order in range(derivative)], axis=0)
        scales = factors * self._lengths ** (powers - derivative)
        terms = self._taylor[derivative:] * scales[..., None, None]
        controls: Array = np.tensordot(_BEZIER[5 - derivative], terms, axes=1)
        return controls


def lengths(vectors: Array) -> Array:
    """Along the last axis. Several times faster than `norm` for rows of three."""
    norms: Array = np.sqrt(vectors[..., 0] ** 2 + vectors[..., 1] ** 2 + vectors[..., 2] ** 2)
    return norms


def _least_along(distances: Array, chords: Array) -> Array:
    """The least distance to any point along a chord, from the distances at its two ends."""
    nearer = np.maximum(np.minimum(distances[:-1], distances[1:]), 0)
    least: Array = np.sqrt(np.maximum(nearer**2 - chords**2 / 4, 0))
    return least


def _distance_to_extent(positions: Array, obstacles: ObstacleMap) -> Array:
    low = np.array([axis.min(initial=np.inf) for axis in obstacles.points.T])
    high = np.array([axis.max(initial=-np.inf) for axis in obstacles.points.T])
    beyond = np.maximum(np.maximum(low - positions, positions - high), 0)
    return lengths(beyond) - obstacles.radius_m


def _taylor(trajectories: Sequence[Trajectory], times: Array) -> Array:
    """Coefficients about each interval's start, of shape (6, intervals, robots, 3)."""
    taylor = np.empty((6, len(times) - 1, len(trajectories), 3))
    durations = np.empty(0)
    for robot, trajectory in enumerate(trajectories):
        if not np.array_equal(trajectory.durations, durations):
            durations = trajectory.durations
            starts = np.concatenate([[0.0], np.cumsum(durations)])
            pieces = np.searchsorted(starts, times[:-1], side="right") - 1
            powers = np.vander(times[:-1] - starts[pieces], 6, increasing=True)
            shifts = _BINOMIAL * powers[:, _LOWERED]
        held = np.zeros((1, 6, 3))
        held[0, 0] = durations[-1] ** _POWERS @ trajectory.coefficients[-1]
        coefficients = np.concatenate([trajectory.coefficients, held])
        taylor[:, :, robot] = (shifts @ coefficients[pieces]).transpose(1, 0, 2)
    return taylor
