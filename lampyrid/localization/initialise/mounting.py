"""A coarse guess at how a camera is really mounted, from its own bearings alone.

Gross errors are mostly quarter and half turns: a camera faces backwards, is upside down, or has
another's cable. So each of a cube's 24 rotations is tried. No other camera need be right.
"""

import itertools
from functools import cache

import numpy as np

from lampyrid.geometry import Array
from lampyrid.localization.algebra import EYE, rotate, unit
from lampyrid.localization.initialise.search import fit_rigid_frames, starts, thinned
from lampyrid.localization.measurements.bundles import Bundles
from lampyrid.settings import Frames

_LEAST_BUNDLES = 8
"""Of one target. Fewer fit under any mounting."""
_MAX_BUNDLES = 24
"""Of one target. More would cost time, and the guess is verified with all of them."""
_MAX_TARGETS = 2
"""A second target breaks most ties between mountings, and a third adds little."""
_HEADING_STRIDE = 3
"""Every third of the search's starts is enough, 60° apart, since only the cost is wanted."""
_WINNING_MARGIN = 20.0
"""In χ². The stated mounting stands unless another is better by this."""


def guess_turn(bundles: Bundles, frames: Frames, slack_rad: float) -> Array:
    """The rotation from true directions to reported ones, for the bundles of one camera."""
    targets, counts = np.unique(bundles.ends[:, 1], return_counts=True)
    headings, turns = starts(frames)[::_HEADING_STRIDE], _cube_rotations()
    costs = np.zeros(len(turns))
    for target in targets[np.argsort(-counts, kind="stable")][:_MAX_TARGETS]:
        edge = thinned(bundles[bundles.ends[:, 1] == target], _MAX_BUNDLES)
        if len(edge) >= _LEAST_BUNDLES:
            tried = undone(edge, turns[:, None]).repeat(len(headings), axis=0)
            fits = fit_rigid_frames(
                np.tile(headings, (len(turns), 1, 1)),
                edge.positions[:, 0],
                edge.positions[:, 1],
                tried,
                np.zeros(len(edge), dtype=bool),
                edge.variances + slack_rad**2,
                frames,
            )
            costs += fits.costs.reshape(len(turns), -1).min(axis=1)
    best: Array = turns[costs.argmin()] if costs.min() < costs[0] - _WINNING_MARGIN else EYE
    return best


def undone(bundles: Bundles, turns: Array) -> Array:
    """The bundles' directions, with `turns` of the body frame taken back out of them."""
    # A mean of attitudes is a little short of a rotation, so its transpose would not undo it.
    inverses = np.linalg.pinv(bundles.attitudes).astype(float)
    reported = rotate(inverses, bundles.directions)
    return unit(rotate(bundles.attitudes, rotate(turns.mT, reported)))


@cache
def _cube_rotations() -> Array:
    """(24, 3, 3), the identity first."""
    orders, signs = itertools.permutations(range(3)), itertools.product((1, -1), repeat=3)
    matrices = np.array(
        [EYE[list(order)] * sign for order, sign in itertools.product(orders, signs)]
    )
    rotations: Array = matrices[np.linalg.det(matrices) > 0]
    return rotations
