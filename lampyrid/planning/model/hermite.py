"""The quintic pieces of `minco`, for knots that are fully given.

It is apart from `minco` so that the host, which needs no kernel, does not load numba.
"""

import numpy as np

from lampyrid.geometry import Array
from lampyrid.trajectory import Trajectory

HERMITE = np.array(
    [
        [0, 0, 0, 0, 0],
        [0, 1, 0, 0, 0],
        [0, 0, 0.5, 0, 0],
        [10, -6, -1.5, -4, 0.5],
        [-15, 8, 1.5, 7, -1],
        [6, -3, -0.5, -3, 0.5],
    ]
)
"""From a piece's ends to the coefficients of its displacement, in time scaled to [0, 1]."""
ORDER = np.array([0.0, 1.0, 2.0, 1.0, 2.0])
"""The derivative that each of a piece's ends holds, which is the power of T that scales it."""


def hermite_trajectories(knots: Array, durations: Array) -> list[Trajectory]:
    """The quintics through fully given knots: one trajectory for every three columns."""
    spans = durations[:, None, None]
    ends = np.concatenate([np.diff(knots[:, :1], axis=0), knots[:-1, 1:], knots[1:, 1:]], axis=1)
    coefficients = HERMITE @ (ends * spans ** ORDER[:, None]) / spans ** np.arange(6)[:, None]
    coefficients[:, 0] = knots[:-1, 0]
    return [
        Trajectory(durations.copy(), coefficients[..., column : column + 3].copy())
        for column in range(0, knots.shape[2], 3)
    ]
