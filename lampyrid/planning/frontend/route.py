"""A polyline through free space for one robot."""

import math
from dataclasses import dataclass

import numpy as np

from lampyrid.geometry import Array
from lampyrid.mapping import ObstacleMap
from lampyrid.mapping.field import Mask
from lampyrid.planning.frontend.search import SearchParameters, search
from lampyrid.planning.model.interval_bounds import lengths
from lampyrid.planning.model.task import Task
from lampyrid.planning.verify.observability import clear_rays

# A triangular filter over seven points, for the lattice's zigzag.
_SMOOTHING = np.array([1, 2, 3, 4, 3, 2, 1]) / 16
# Nearer to an obstacle than this a step costs more, so that the formation has room.
_COMFORT_M = 2.0
_ROOM_M = 0.15  # Added to the clearance at a place to wait. It exceeds the optimiser's margin.
STAND_OFF_M = 3.0
"""A waypoint that is not free counts as passed at a free place within this distance."""
# The offsets at which such a place is sought: a lattice 0.25 m apart, and half as tall as wide.
_NEARBY_M = 0.25 * (np.indices((25, 25, 13)).reshape(3, -1).T - (12, 12, 6))
_NEARBY_M = _NEARBY_M[lengths(_NEARBY_M) < STAND_OFF_M]
# The cost of a metre from the centre, against a metre from the waypoint. Favouring the centre's own
# side keeps the choice from hopping across an obstacle between plans.
_OWN_SIDE_WEIGHT = 0.3


@dataclass(frozen=True, eq=False)
class Route:
    points: Array

    @property
    def distances(self) -> Array:
        return np.concatenate([[0.0], np.cumsum(lengths(np.diff(self.points, axis=0)))])

    @property
    def length(self) -> float:
        return float(self.distances[-1])

    def at(self, distances: Array) -> Array:
        marks = self.distances
        return np.stack([np.interp(distances, marks, axis) for axis in self.points.T], axis=-1)

    def cut(self, length: float) -> "Route":
        if length >= self.length:
            return self
        return Route(np.vstack([self.points[self.distances < length], self.at(np.array(length))]))


@dataclass(frozen=True)
class SearchSettings:
    """`clearance_weight` favours wide gaps, and `fineness` divides the lattice's step."""

    nodes: int
    clearance_weight: float = 3.0
    fineness: float = 1.0


def find_route(
    task: Task, start: Array, goal: Array, options: SearchSettings, reach_m: float = math.inf
) -> tuple[Route, bool]:
    """From rows of position and velocity to the goal, or `reach_m` away on the way there.

    The flag is false if obstacles bar the way. The route then ends as near the goal as it can.
    """
    obstacles, straight = task.steering, Route(np.array([start[0], goal]))
    if obstacles is None:
        return straight, True
    clearance = _passable(task, obstacles)
    comfort = min(max(_COMFORT_M, 2 * clearance), 0.99 * obstacles.reach_m)
    if clear_rays(obstacles, start[0], straight.cut(reach_m).points[-1], comfort):
        return straight, True
    step = min(max(0.7 * clearance, obstacles.resolution / 2), 0.35) / options.fineness
    speed, acceleration = float(task.limits.speed), float(task.limits.acceleration)
    if straight.length <= reach_m:
        reach_m = math.inf  # Or a goal that is walled in would send the route off anywhere.
    parameters = SearchParameters(
        step,
        clearance,
        comfort,
        options.clearance_weight,
        speed,
        acceleration,
        reach_m,
        options.nodes,
    )
    points, arrived = search(
        obstacles.distance, obstacles.origin, obstacles.resolution,
        np.array(start[:2]), np.array(goal), inner_box(task.box, 0.1), parameters,
    )  # fmt: skip
    if math.dist(points[-1], goal) <= 1.5 * step:
        points = np.vstack([points[: max(len(points) - 1, 1)], goal])
    return Route(_smooth(points, obstacles, clearance)), arrived


def nearest_free(task: Task, point: Array, *, off_old_paths: bool = False) -> Array:
    """The point itself if the centre can wait there, or else a near one within `STAND_OFF_M`."""
    low, high = inner_box(task.box, 0.1)
    point, obstacles = np.clip(point, low, high), task.steering

    def free(places: Array) -> Mask:
        fit = np.ones(len(places), dtype=bool)
        if obstacles is not None:
            wanted = min(_passable(task, obstacles) + _ROOM_M, 0.99 * obstacles.reach_m)
            fit &= obstacles.distances(places) >= wanted
        if off_old_paths and task.old.paths:
            gaps = lengths(places[:, None, None] - task.old.tracks[::2])
            fit &= (gaps >= task.margins.old_spacing[0] + _ROOM_M).all(axis=(1, 2))
        return fit

    if free(point[None])[0]:
        return point
    candidates = np.clip(point + _NEARBY_M, low, high)
    costs = lengths(candidates - point) + _OWN_SIDE_WEIGHT * lengths(candidates - task.start[0, 0])
    for batch in np.array_split(candidates[np.argsort(costs, kind="stable")], 16):
        if (fit := free(batch)).any():
            nearest: Array = batch[fit.argmax()]
            return nearest
    return point


def inner_box(box: Array, margin: float) -> Array:
    inset = np.minimum(margin, (box[1] - box[0]) / 4)
    return np.array([box[0] + inset, box[1] - inset])


def _passable(task: Task, obstacles: ObstacleMap) -> float:
    reading = obstacles.reading_for(float(task.margins.clearance.max()))
    return min(reading, 0.99 * obstacles.reach_m)


def _smooth(points: Array, obstacles: ObstacleMap, clearance: float) -> Array:
    """Take the lattice's zigzag out wherever that keeps clear."""
    if len(points) < 3:
        return points
    padded = np.pad(points, ((3, 3), (0, 0)), mode="reflect", reflect_type="odd")
    smooth = np.column_stack([np.convolve(axis, _SMOOTHING, "valid") for axis in padded.T])
    return np.where(obstacles.distances(smooth)[:, None] >= clearance, smooth, points)
