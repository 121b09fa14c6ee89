"""A start for a robot that has no mutual bearings: a search over its frame's rotation.

Nothing certifies the result. The caller refines every plausible answer and refuses a close race.
"""

import itertools
import math
from functools import cache

import numpy as np

from lampyrid.geometry import Array, Pose, rotation_from_quaternion
from lampyrid.localization.algebra import (
    EYE,
    exp,
    lengths,
    log,
    outer,
    rotate,
    skew,
    squares,
    unit,
)
from lampyrid.localization.certify.mutual import places_in
from lampyrid.localization.measurements.bundles import Bundles
from lampyrid.localization.smoothing.factors import NEAREST_M, loss, loss_weights
from lampyrid.localization.smoothing.smoother import Smoother

_MAX_BUNDLES = 60
_HEADINGS = 18
_WIDTHS_RAD = (0.3, 0.3, 0.2, 0.1, 0.1, 0.05, 0.03, 0.0, 0.0, 0.0, 0.0, 0.0)
_MAX_ANSWERS = 3
_SAME_RAD, _SAME_SHARE = 0.25, 0.25


def search(smoother: Smoother, epoch: int, bundles: Bundles, slack_rad: float) -> list[Pose]:
    """Distinct rigid frames that fit the bundles between `epoch` and the smoother, best first."""
    bundles = bundles[np.unique(np.linspace(0, len(bundles) - 1, _MAX_BUNDLES).astype(np.int64))]
    rows, looks = np.arange(len(bundles)), bundles.ends[:, 0] == epoch
    other = looks.astype(np.int64)
    state = (
        bundles.keyframes - smoother.first,
        places_in(smoother.epochs, bundles.ends[rows, other]),
    )
    known = rotate(smoother.rotations[state], bundles.positions[rows, other])
    known += smoother.translations[state]
    own = bundles.positions[rows, 1 - other]
    pivot = own.mean(axis=0)
    seen = rotate(smoother.rotations[state], bundles.directions)
    variances = bundles.variances + slack_rad**2
    free = slice(0 if smoother.settings.frames == "full" else 2, 6)

    def turned(rotations: Array) -> tuple[Array, Array]:
        """The robot's path about its pivot, and the directions towards it."""
        lines = np.where(looks[:, None], -bundles.directions @ rotations.mT, seen)
        return (own - pivot) @ rotations.mT, lines

    rotations = _starts(smoother.settings.frames == "full")
    levers, lines = turned(rotations)
    across = EYE - outer(lines, lines)
    # Where the lines don't cross, a weak prior puts the robot a few metres along them.
    targets = rotate(across, known - levers) + 1e-3 * (known - levers + 3 * lines)
    centres = np.linalg.solve((across + 1e-3 * EYE).sum(axis=1), targets.sum(axis=1)[..., None])[
        ..., 0
    ]
    behind = ((centres[:, None] + levers - known) * lines).sum(axis=-1).mean(axis=1) < 0.5
    centres[behind] = (known - levers + 3 * lines).mean(axis=1)[behind]
    for width in _WIDTHS_RAD:
        levers, lines = turned(rotations)
        offsets = centres[:, None] + levers - known
        ranges, predicted = np.maximum(lengths(offsets), NEAREST_M), unit(offsets)
        errors = predicted - lines
        misses = squares(errors) / (variances + width**2)
        across = (EYE - outer(predicted, predicted)) / ranges[..., None, None]
        turns = looks[:, None, None] * skew(lines) - across @ skew(levers)
        roots = np.sqrt(loss_weights(misses) / (variances + width**2))
        jacobians = (np.concatenate([turns, across], axis=-1) * roots[..., None, None])[..., free]
        jacobians = jacobians.reshape(len(rotations), 3 * len(bundles), -1)
        weighted = (errors * roots[..., None]).reshape(len(rotations), -1, 1)
        hessians = jacobians.mT @ jacobians + 1e-2 * np.eye(jacobians.shape[-1])
        steps = np.zeros((len(rotations), 6))
        steps[:, free] = -np.linalg.solve(hessians, jacobians.mT @ weighted)[..., 0]
        reach = np.maximum(lengths(steps[:, :3]), lengths(steps[:, 3:]) / ranges.mean(axis=1))
        steps /= np.maximum(1, reach / 0.5)[:, None]
        rotations, centres = exp(steps[:, :3]) @ rotations, centres + steps[:, 3:]

    costs = loss(misses).sum(axis=1)
    left = np.argsort(costs, kind="stable")
    left = left[costs[left] <= 2 * costs[left[0]] + 30]
    answers: list[Pose] = []
    while len(left) and len(answers) < _MAX_ANSWERS:
        best = left[0]
        answers.append(Pose(rotations[best], centres[best] - rotations[best] @ pivot))
        left = left[
            (lengths(log(rotations[left] @ rotations[best].T)) > _SAME_RAD)
            | (lengths(centres[left] - centres[best]) > _SAME_SHARE * ranges[best].mean())
        ]
    return answers


@cache
def _starts(full: bool) -> Array:
    """Evenly spread headings, or 40 rotations that leave none more than about 60° away."""
    if not full:
        return exp(np.outer(np.arange(_HEADINGS) * 2 * math.pi / _HEADINGS, EYE[2]))
    corners = [corner for corner in itertools.product((-1, 0, 1), repeat=4) if corner > (0,) * 4]
    return rotation_from_quaternion(corners)
