"""The space that a silent robot may occupy: anywhere on its last paths, or falling from there."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numba import njit

from lampyrid.geometry import Array
from lampyrid.mapping import ObstacleMap
from lampyrid.mapping.field import Field
from lampyrid.planning.motion import Motion, lengths
from lampyrid.trajectory import Trajectory

_SPACING_M = 0.08
_OPEN_AIR_CELL_M, _OPEN_AIR_NODES = 0.2, 2e6
_REACH_M = 2.0


@dataclass(frozen=True, eq=False)
class Curtain:
    """Vertical half-lines that hang from `tops`. The robot is within `slack_m` of one."""

    robot: int
    tops: Array
    slack_m: float

    @classmethod
    def below(cls, robot: int, paths: Sequence[Trajectory], speed: float) -> Self:
        motions = [Motion([path], speed) for path in paths]
        places = np.vstack([motion.positions[:, 0] for motion in motions])
        cells = np.floor(places / _SPACING_M)
        _, kept, owner = np.unique(cells, axis=0, return_index=True, return_inverse=True)
        merged_m = float(lengths(places - places[kept][owner.ravel()]).max())
        return cls(robot, places[kept], merged_m + max(motion.stray_m for motion in motions))

    def distances(self, positions: Array) -> Array:
        """No more than the true distances, for positions of shape (..., 3)."""
        rows = np.ascontiguousarray(positions).reshape(-1, 3)
        out = np.empty(len(rows))
        _distances(self.tops, rows, out)
        return out.reshape(positions.shape[:-1]) - self.slack_m


def with_curtains(
    obstacles: ObstacleMap | None, curtains: Sequence[Curtain], swell_m: Array, box: Array
) -> ObstacleMap:
    """A grid to steer by, in which each curtain is an obstacle thickened by its `swell_m`.

    Only the grid knows of them, so it serves the search and the penalties, and never the check.
    """
    swell_m = swell_m + [curtain.slack_m for curtain in curtains]
    if obstacles is None:
        tops, reach = np.vstack([curtain.tops for curtain in curtains]), _REACH_M + swell_m.max()
        corners = np.array([tops.min(axis=0) - reach, tops.max(axis=0) + reach])
        # Below the lowest top nothing changes with height, and the grid's floor answers for it.
        corners[0, 2] = min(max(corners[0, 2], box[0, 2]), tops[:, 2].min())
        roomy = float(np.prod(corners[1] - corners[0]) / _OPEN_AIR_NODES) ** (1 / 3)
        cell = max(roomy, _OPEN_AIR_CELL_M)
        obstacles = ObstacleMap.from_points((), corners, cell, reach_m=_REACH_M)
    field, cell = obstacles.distance.copy(), obstacles.resolution
    for curtain, swell in zip(curtains, swell_m, strict=True):
        reach = obstacles.reach_m + swell
        _stamp((curtain.tops - obstacles.origin) / cell, reach / cell, cell, swell, field)
    return replace(obstacles, distance=field)


@njit(cache=True, fastmath=True)
def _distances(tops: Array, positions: Array, out: Array) -> None:
    for row in range(len(positions)):
        least = 1e300
        for top in range(len(tops)):
            x, y = positions[row, 0] - tops[top, 0], positions[row, 1] - tops[top, 1]
            above = max(positions[row, 2] - tops[top, 2], 0.0)
            least = min(least, x * x + y * y + above * above)
        out[row] = math.sqrt(least)


@njit(cache=True, fastmath=True)
def _stamp(tops: Array, reach: float, cell_m: float, swell_m: float, field: Field) -> None:
    """`tops` and `reach` are in cells."""
    for top in range(len(tops)):
        x, y, z = tops[top, 0], tops[top, 1], tops[top, 2]
        for i in range(max(0, math.ceil(x - reach)), min(len(field), int(x + reach) + 1)):
            for j in range(max(0, math.ceil(y - reach)), min(field.shape[1], int(y + reach) + 1)):
                aside = (i - x) ** 2 + (j - y) ** 2
                for k in range(field.shape[2] if aside < reach * reach else 0):
                    distance = cell_m * math.sqrt(aside + max(k - z, 0.0) ** 2) - swell_m
                    field[i, j, k] = min(field[i, j, k], distance)
