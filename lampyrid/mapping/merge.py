"""Compiled reads of one drone's copied grid. Coordinates are in that grid's cells."""

import math

import numpy as np
from numba import njit

from lampyrid.geometry import Array
from lampyrid.mapping.blocks import (
    CELLS,
    FREE,
    OCCUPIED,
    SIDE,
    UNKNOWN,
    Bytes,
    Indices,
    Keys,
    holds,
    index_of,
    nearest_cell,
    slot_of,
    surface_offset,
)
from lampyrid.mapping.field import Mask

_TILE = 8


@njit(cache=True, inline="always")
def _code_at(keys: Keys, codes: Bytes, i: int, j: int, k: int) -> int:
    slot = slot_of(i >> 3, j >> 3, k >> 3)
    return int(codes[slot, index_of(i, j, k)] * holds(keys, slot, i >> 3, j >> 3, k >> 3))


@njit(cache=True, inline="always")
def _moved(matrix: Array, x: float, y: float, z: float) -> tuple[float, float, float]:
    return (
        matrix[0, 0] * x + matrix[0, 1] * y + matrix[0, 2] * z + matrix[0, 3],
        matrix[1, 0] * x + matrix[1, 1] * y + matrix[1, 2] * z + matrix[1, 3],
        matrix[2, 0] * x + matrix[2, 1] * y + matrix[2, 2] * z + matrix[2, 3],
    )


@njit(cache=True, nogil=True)
def surface_points(keys: Keys, codes: Bytes, slots: Indices, to_common: Array, box: Array) -> Array:
    """The surfaces in the given blocks that lie inside a box of the common frame."""
    total = 0
    for slot in slots:
        for index in range(CELLS):
            total += codes[slot, index] >> 7
    points, count = np.empty((total, 3)), 0
    for slot in slots:
        for index in range(CELLS):
            if codes[slot, index] < OCCUPIED:
                continue
            a, b, c = surface_offset(codes[slot, index])
            x, y, z = _moved(
                to_common,
                SIDE * keys[slot, 0] + (index >> 6) + a,
                SIDE * keys[slot, 1] + (index >> 3 & 7) + b,
                SIDE * keys[slot, 2] + (index & 7) + c,
            )
            points[count, 0], points[count, 1], points[count, 2] = x, y, z
            inside = (box[0, 0] <= x <= box[1, 0]) & (box[0, 1] <= y <= box[1, 1])
            count += inside & (box[0, 2] <= z <= box[1, 2])
    return points[:count]


@njit(cache=True, nogil=True)
def overrule(
    keys: Keys,
    codes: Bytes,
    to_cells: Array,
    viewpoints: Array,
    tolerance: float,
    points: Array,
    kept: Mask,
) -> None:
    """Clear `kept` for the points of another grid that this one places better.

    `viewpoints` has this grid's drone, then the other's. This grid wins a point that is nearer to
    its drone, if it has sensed that place and has a surface of its own within `tolerance` cells.
    """
    for n in range(len(points)):
        lead = 0.0
        for axis in range(3):
            lead += (points[n, axis] - viewpoints[1, axis]) ** 2
            lead -= (points[n, axis] - viewpoints[0, axis]) ** 2
        if lead <= 0 or not kept[n]:
            continue
        x, y, z = _moved(to_cells, points[n, 0], points[n, 1], points[n, 2])
        code = _code_at(keys, codes, nearest_cell(x), nearest_cell(y), nearest_cell(z))
        if code >= OCCUPIED or (code == FREE and _surface_near(keys, codes, x, y, z, tolerance)):
            kept[n] = False


@njit(cache=True)
def _surface_near(keys: Keys, codes: Bytes, x: float, y: float, z: float, reach: float) -> bool:
    for i in range(nearest_cell(x - reach), nearest_cell(x + reach) + 1):
        for j in range(nearest_cell(y - reach), nearest_cell(y + reach) + 1):
            for k in range(nearest_cell(z - reach), nearest_cell(z + reach) + 1):
                code = _code_at(keys, codes, i, j, k)
                if code >= OCCUPIED:
                    a, b, c = surface_offset(code)
                    if (i + a - x) ** 2 + (j + b - y) ** 2 + (k + c - z) ** 2 <= reach**2:
                        return True
    return False


@njit(cache=True, nogil=True)
def mark_sensed(
    keys: Keys, codes: Bytes, sensed_cells: np.ndarray, to_cells: Array, sensed: Mask, done: Mask
) -> None:
    """Add what this grid has sensed to `sensed`, whose node indices `to_cells` takes to cells.

    `done` marks the tiles of nodes that are sensed throughout, to spare the later grids.
    """
    for a in range(done.shape[0]):
        for b in range(done.shape[1]):
            for c in range(done.shape[2]):
                i, j, k = _TILE * a, _TILE * b, _TILE * c
                if done[a, b, c] or not _tile_touches(keys, sensed_cells, to_cells, i, j, k):
                    continue
                whole = True
                for u in range(i, min(i + _TILE, sensed.shape[0])):
                    for v in range(j, min(j + _TILE, sensed.shape[1])):
                        for w in range(k, min(k + _TILE, sensed.shape[2])):
                            if sensed[u, v, w]:
                                continue
                            x, y, z = _moved(to_cells, u, v, w)
                            code = _code_at(
                                keys, codes, nearest_cell(x), nearest_cell(y), nearest_cell(z)
                            )
                            sensed[u, v, w] = code != UNKNOWN
                            whole &= code != UNKNOWN
                done[a, b, c] = whole


def tiles_of(sensed: Mask) -> Mask:
    return np.zeros([math.ceil(nodes / _TILE) for nodes in sensed.shape], bool)


@njit(cache=True)
def _tile_touches(
    keys: Keys, sensed_cells: np.ndarray, to_cells: Array, i: int, j: int, k: int
) -> bool:
    half = (_TILE - 1) / 2
    x, y, z = _moved(to_cells, i + half, j + half, k + half)
    wide = half * (abs(to_cells[0, 0]) + abs(to_cells[0, 1]) + abs(to_cells[0, 2]))
    deep = half * (abs(to_cells[1, 0]) + abs(to_cells[1, 1]) + abs(to_cells[1, 2]))
    high = half * (abs(to_cells[2, 0]) + abs(to_cells[2, 1]) + abs(to_cells[2, 2]))
    for a in range(nearest_cell(x - wide) >> 3, (nearest_cell(x + wide) >> 3) + 1):
        for b in range(nearest_cell(y - deep) >> 3, (nearest_cell(y + deep) >> 3) + 1):
            for c in range(nearest_cell(z - high) >> 3, (nearest_cell(z + high) >> 3) + 1):
                if sensed_cells[slot_of(a, b, c)] and holds(keys, slot_of(a, b, c), a, b, c):
                    return True
    return False


@njit(cache=True, nogil=True, fastmath=True)
def lower_to_nearest(points: Array, positions: Array, squares: Array) -> None:
    """Lower `squares` to the squared distance to the nearest point. `positions` is 3 × n."""
    xs, ys, zs = positions[0], positions[1], positions[2]
    for row in range(len(points)):
        x, y, z = points[row, 0], points[row, 1], points[row, 2]
        for n in range(len(squares)):
            squares[n] = min(squares[n], (xs[n] - x) ** 2 + (ys[n] - y) ** 2 + (zs[n] - z) ** 2)
