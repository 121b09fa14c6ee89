"""The true world: upright trunks and boxes on flat ground at z = 0."""

import math
from collections.abc import Iterable

import numpy as np
from numba import njit
from numpy.typing import ArrayLike, NDArray

from lampyrid.errors import InputError
from lampyrid.geometry import Array, Pose
from lampyrid.mapping.range_image import Singles
from lampyrid.tools.sim.rays import cast_rays

_DRAWS_PER_TRUNK = 200


class Obstacles:
    """`trunks` has rows of x, y, radius and height; `boxes` has pairs of low and high corners."""

    def __init__(self, trunks: ArrayLike = (), boxes: ArrayLike = ()) -> None:
        self.trunks = np.array(trunks, dtype=float).reshape(-1, 4)
        self.boxes = np.array(boxes, dtype=float).reshape(-1, 2, 3)
        if not (self.trunks[:, 2:] > 0).all():
            raise InputError("Every trunk needs a positive radius and height.")
        if not (self.boxes[:, 1] > self.boxes[:, 0]).all():
            raise InputError("Give every box as its lowest corner and then its highest.")

    def distances(self, positions: ArrayLike) -> Array:
        """To the nearest trunk or box, negative inside one. The ground doesn't count."""
        rows = _rows(positions)
        out = np.empty(len(rows))
        _distances(self.trunks, self.boxes, rows, out)
        return out.reshape(np.shape(positions)[:-1])

    def in_sight(self, starts: ArrayLike, ends: ArrayLike) -> NDArray[np.bool_]:
        """Whether the segments miss every trunk and box. The arguments broadcast."""
        starts, ends = np.broadcast_arrays(starts, ends)
        first, last = _rows(starts), _rows(ends)
        shares = np.ones(len(first))
        _shorten(self.trunks, self.boxes, first, last - first, shares)
        return (shares >= 1).reshape(starts.shape[:-1])

    def cast(self, sensor: Pose, beams: Singles, max_m: float, balls: ArrayLike = ()) -> Singles:
        """The range along each beam to the first surface, or `max_m` if there is none so near.

        `beams` has the x, y and z rows of unit vectors in the sensor's frame. The ground counts,
        and so do `balls`, which has rows of x, y, z and radius.
        """
        ranges = np.full(beams.shape[1], max_m, np.float32)
        place = np.array(sensor.rotation, order="C"), np.array(sensor.translation)
        spheres = np.array(balls, dtype=float).reshape(-1, 4)
        cast_rays(beams, *place, self.trunks, self.boxes, spheres, ranges)
        return ranges

    def surface_points(self, spacing_m: float = 0.1) -> Array:
        """The trunks and boxes, as points no farther than `spacing_m` from their neighbours."""
        parts = [_trunk_surface(trunk, spacing_m) for trunk in self.trunks.tolist()]
        parts += [_box_surface(box, spacing_m) for box in self.boxes]
        return np.vstack([np.empty((0, 3)), *parts])


def make_forest(
    seed: int,
    count: int,
    area: ArrayLike,
    *,
    radii_m: tuple[float, float] = (0.25, 0.7),
    height_m: float = 8.0,
    keep_out: Iterable[tuple[float, float, float]] = (),
    gap_m: float = 0.0,
) -> Obstacles:
    """Trunks spread evenly at random between two (x, y) corners, at least `gap_m` apart.

    None reaches into a `keep_out` disc, given as x, y and radius.
    """
    random = np.random.default_rng(seed)
    low, high = np.array(area, dtype=float)
    discs = list(keep_out)
    trunks: list[tuple[float, float, float, float]] = []
    for _ in range(_DRAWS_PER_TRUNK * count):
        x, y, radius = random.uniform([*low, radii_m[0]], [*high, radii_m[1]]).tolist()
        if all(math.hypot(x - a, y - b) >= radius + size for a, b, size in discs):
            trunks.append((x, y, radius, height_m))
            discs.append((x, y, radius + gap_m))
        if len(trunks) == count:
            break
    if len(trunks) < count:
        raise InputError(
            f"Only {len(trunks)} of {count} trunks fit. Ask for fewer, or for a larger area."
        )
    return Obstacles(trunks)


def _rows(points: ArrayLike) -> Array:
    return np.array(points, dtype=float, order="C").reshape(-1, 3)


def _steps(low: float, high: float, spacing: float) -> Array:
    return np.linspace(low, high, math.ceil((high - low) / spacing) + 1)


def _trunk_surface(trunk: list[float], spacing: float) -> Array:
    x, y, radius, height = trunk
    rings = [(radius, z) for z in _steps(0, height, spacing)]
    rings += [(inner, height) for inner in _steps(0, radius, spacing)[:-1]]
    parts = []
    for size, z in rings:
        count = max(1, math.ceil(math.tau * size / spacing))
        rim = size * np.exp(1j * math.tau * np.arange(count) / count)
        parts.append(np.column_stack([x + rim.real, y + rim.imag, np.full(count, z)]))
    return np.vstack(parts)


def _box_surface(box: Array, spacing: float) -> Array:
    steps = [_steps(low, high, spacing) for low, high in box.T]
    faces = [
        np.stack(np.meshgrid(*steps[:axis], box[:, axis], *steps[axis + 1 :]), axis=-1)
        for axis in range(3)
    ]
    return np.unique(np.vstack([face.reshape(-1, 3) for face in faces]), axis=0)


@njit(cache=True, inline="always")
def _signed(a: float, b: float, c: float) -> float:
    """The distance to a solid, from how far a point is outside it in perpendicular directions."""
    outside = math.sqrt(max(a, 0.0) ** 2 + max(b, 0.0) ** 2 + max(c, 0.0) ** 2)
    return outside + min(max(a, b, c), 0.0)


@njit(cache=True)
def _distances(trunks: Array, boxes: Array, positions: Array, out: Array) -> None:
    for row in range(len(positions)):
        x, y, z = positions[row, 0], positions[row, 1], positions[row, 2]
        nearest = np.inf
        for n in range(len(trunks)):
            aside = math.sqrt((x - trunks[n, 0]) ** 2 + (y - trunks[n, 1]) ** 2) - trunks[n, 2]
            nearest = min(nearest, _signed(aside, z - trunks[n, 3], -np.inf))
        for n in range(len(boxes)):
            a = max(boxes[n, 0, 0] - x, x - boxes[n, 1, 0])
            b = max(boxes[n, 0, 1] - y, y - boxes[n, 1, 1])
            nearest = min(nearest, _signed(a, b, max(boxes[n, 0, 2] - z, z - boxes[n, 1, 2])))
        out[row] = nearest


@njit(cache=True, inline="always")
def _slab(low: float, high: float, rate: float, enter: float, leave: float) -> tuple[float, float]:
    """Narrow an interval of t to where `rate * t` is between `low` and `high`."""
    if rate == 0:
        return (enter, leave) if low <= 0 <= high else (np.inf, 0.0)
    return max(enter, min(low / rate, high / rate)), min(leave, max(low / rate, high / rate))


@njit(cache=True)
def _shorten(trunks: Array, boxes: Array, starts: Array, steps: Array, reach: Array) -> None:
    """Cut each `reach` to where `start + reach * step` meets a solid."""
    for row in range(len(steps)):
        x, y, z = starts[row, 0], starts[row, 1], starts[row, 2]
        u, v, w = steps[row, 0], steps[row, 1], steps[row, 2]
        level = u * u + v * v
        for n in range(len(trunks)):
            a, b = trunks[n, 0] - x, trunks[n, 1] - y
            along, outside = a * u + b * v, a * a + b * b - trunks[n, 2] ** 2
            square = along * along - level * outside
            if square < 0 or (outside > 0 and along <= 0):
                continue
            enter, leave = 0.0, reach[row]
            if level > 0:
                half = math.sqrt(square)
                enter, leave = (
                    max(enter, (along - half) / level),
                    min(leave, (along + half) / level),
                )
            enter, leave = _slab(-np.inf, trunks[n, 3] - z, w, enter, leave)
            if enter <= leave:
                reach[row] = enter
        for n in range(len(boxes)):
            enter, leave = _slab(boxes[n, 0, 0] - x, boxes[n, 1, 0] - x, u, 0.0, reach[row])
            enter, leave = _slab(boxes[n, 0, 1] - y, boxes[n, 1, 1] - y, v, enter, leave)
            enter, leave = _slab(boxes[n, 0, 2] - z, boxes[n, 1, 2] - z, w, enter, leave)
            if enter <= leave:
                reach[row] = enter
