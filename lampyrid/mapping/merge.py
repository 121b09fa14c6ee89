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
from lampyrid.mapping.field import Field, Mask

_TILE = 8


@njit(cache=True)
def _code_at(keys: Keys, codes: Bytes, i: int, j: int, k: int) -> int:
    slot, index = slot_of(i >> 3, j >> 3, k >> 3), index_of(i, j, k)
    return int(codes[slot, index] * holds(keys, slot, i >> 3, j >> 3, k >> 3))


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
                if done[a, b, c]:
                    continue
                i, j, k = _TILE * a, _TILE * b, _TILE * c
                least, most = _sensed_around(keys, sensed_cells, to_cells, i, j, k)
                if most:
                    done[a, b, c] = _mark_tile(keys, codes, to_cells, least == CELLS, sensed, i, j, k)


@njit(cache=True)
def _mark_tile(
    keys: Keys, codes: Bytes, to_cells: Array, certain: bool, sensed: Mask, i: int, j: int, k: int
) -> bool:
    # A column is walked in 16-bit fixed point, which is several times faster than rounding.
    rise_x, rise_y = int(to_cells[0, 2] * 65536), int(to_cells[1, 2] * 65536)
    rise_z = int(to_cells[2, 2] * 65536)
    whole = True
    for u in range(i, min(i + _TILE, sensed.shape[0])):
        for v in range(j, min(j + _TILE, sensed.shape[1])):
            a, b, c = _moved(to_cells, u, v, k)
            x, y, z = int((a + 0.5) * 65536), int((b + 0.5) * 65536), int((c + 0.5) * 65536)
            for w in range(k, min(k + _TILE, sensed.shape[2])):
                node = np.uintp(u), np.uintp(v), np.uintp(w)
                known = certain or sensed[node]
                if not known:
                    known = _code_at(keys, codes, x >> 16, y >> 16, z >> 16) != UNKNOWN
                sensed[node] = known
                whole &= known
                x, y, z = x + rise_x, y + rise_y, z + rise_z
    return whole


def tiles_of(sensed: Mask) -> Mask:
    return np.zeros([math.ceil(nodes / _TILE) for nodes in sensed.shape], bool)


@njit(cache=True)
def _sensed_around(
    keys: Keys, sensed_cells: np.ndarray, to_cells: Array, i: int, j: int, k: int
) -> tuple[int, int]:
    """The fewest and the most sensed cells in any block that a tile may touch."""
    least, most = CELLS, 0
    half = (_TILE - 1) / 2
    x, y, z = _moved(to_cells, i + half, j + half, k + half)
    wide = half * (abs(to_cells[0, 0]) + abs(to_cells[0, 1]) + abs(to_cells[0, 2]))
    deep = half * (abs(to_cells[1, 0]) + abs(to_cells[1, 1]) + abs(to_cells[1, 2]))
    high = half * (abs(to_cells[2, 0]) + abs(to_cells[2, 1]) + abs(to_cells[2, 2]))
    for a in range(nearest_cell(x - wide) >> 3, (nearest_cell(x + wide) >> 3) + 1):
        for b in range(nearest_cell(y - deep) >> 3, (nearest_cell(y + deep) >> 3) + 1):
            for c in range(nearest_cell(z - high) >> 3, (nearest_cell(z + high) >> 3) + 1):
                slot = slot_of(a, b, c)
                count = sensed_cells[slot] * holds(keys, slot, a, b, c)
                least, most = min(least, count), max(most, count)
    return least, most


@njit(cache=True, nogil=True)
def widen_shadows(sensed: Mask, distance: Field, skin: float, depth: float, margin: float) -> None:
    """Unsense `margin` nodes around unsensed ones that are `skin` to `depth` from an obstacle."""
    before = sensed.copy()
    nx, ny, nz = sensed.shape
    span = int(margin)
    for i in range(nx):
        for j in range(ny):
            for k in range(nz):
                if before[i, j, k] or not skin < distance[i, j, k] < depth:
                    continue
                on_edge = before[max(i - 1, 0), j, k] | before[min(i + 1, nx - 1), j, k]
                on_edge |= before[i, max(j - 1, 0), k] | before[i, min(j + 1, ny - 1), k]
                on_edge |= before[i, j, max(k - 1, 0)] | before[i, j, min(k + 1, nz - 1)]
                if not on_edge:
                    continue
                for u in range(max(i - span, 0), min(i + span + 1, nx)):
                    for v in range(max(j - span, 0), min(j + span + 1, ny)):
                        for w in range(max(k - span, 0), min(k + span + 1, nz)):
                            if (u - i) ** 2 + (v - j) ** 2 + (w - k) ** 2 <= margin**2:
                                sensed[u, v, w] = False


@njit(cache=True, nogil=True, fastmath=True)
def lower_to_nearest(points: Array, positions: Array, squares: Array) -> None:
    """Lower `squares` to the squared distance to the nearest point. `positions` is 3 × n."""
    xs, ys, zs = positions[0], positions[1], positions[2]
    for row in range(len(points)):
        x, y, z = points[row, 0], points[row, 1], points[row, 2]
        for n in range(len(squares)):
            squares[n] = min(squares[n], (xs[n] - x) ** 2 + (ys[n] - y) ** 2 + (zs[n] - z) ** 2)
