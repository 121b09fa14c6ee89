"""The merged cloud, and how it is tidied."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial import KDTree

from lampyrid.geometry import Array

GROUND_CELL_M = 0.5
"""The side of the squares in each of which the lowest point is taken for the ground."""
GROUND_DEPTH_M = 0.35
"""What lies less than this above the lowest point nearby counts as ground."""

_NEARBY_CELLS = 1.5  # A cell and its eight neighbours, since a trunk hides the ground under it.


@dataclass(frozen=True)
class FusedCloud:
    """Each drone's points and path in the common frame, and what the user should know of them."""

    parts: Mapping[int, Array]
    paths: Mapping[int, Array]
    notes: list[str] = field(default_factory=list)

    @property
    def points(self) -> Array:
        return np.vstack([np.empty((0, 3)), *self.parts.values()])

    def thinned(self, voxel_m: float) -> Array:
        """The mean of the points in each cube, or with 0 all of them."""
        points = self.points
        if not voxel_m or not len(points):
            return points
        _, cubes = _groups(np.floor(points / voxel_m))
        sums = [np.bincount(cubes, axis) for axis in points.T]
        return np.column_stack(sums) / np.bincount(cubes)[:, None]

    def without_ground(self) -> "FusedCloud":
        """Each drone's is found apart, as their heights may differ by more than its depth."""
        return replace(self, parts={n: it[above_ground(it)] for n, it in self.parts.items()})


def above_ground(points: Array) -> np.ndarray:
    if not len(points):
        return np.zeros(0, bool)
    cells, cell_of = _groups(np.floor(points[:, :2] / GROUND_CELL_M))
    lowest = np.full(len(cells), np.inf)
    np.minimum.at(lowest, cell_of, points[:, 2])
    floors, pairs = lowest.copy(), KDTree(cells).query_pairs(_NEARBY_CELLS, output_type="ndarray")
    np.minimum.at(floors, pairs.ravel(), lowest[pairs[:, ::-1].ravel()])
    return np.asarray(points[:, 2] > floors[cell_of] + GROUND_DEPTH_M)


def _groups(rows: Array) -> tuple[Array, np.ndarray]:
    """As `np.unique` along rows with the inverse, and several times faster."""
    order = np.lexsort(rows.T)
    ordered = rows[order]
    firsts = np.append(True, (ordered[1:] != ordered[:-1]).any(axis=1))
    groups = np.empty(len(rows), np.intp)
    groups[order] = np.cumsum(firsts) - 1
    return ordered[firsts], groups
