"""The refinement's cost, and its derivatives.

Each frame takes a random walk from keyframe to keyframe, and every bundle pulls on it through a
robust loss. A step turns a frame about its robot's position and then shifts it, both in the
smoother's own common frame: the six-vector (turn, shift).
"""

from dataclasses import dataclass, replace

import numpy as np

from lampyrid.degeneration import Indices
from lampyrid.geometry import Array
from lampyrid.localization.algebra import EYE, exp, lengths, log, outer, rotate, skew, squares, unit
from lampyrid.localization.measurements.bundles import Bundles
from lampyrid.localization.measurements.keyframes import Keyframes
from lampyrid.localization.smoothing.chain import Chain
from lampyrid.localization.smoothing.smoother import Smoother

NEAREST_M = 0.1

LOSS_WIDTH = 25.0
"""The squared residual, in variances, at which a bundle's weight falls to a quarter."""
_FREE, _PINNED = 1e-3, 1e8
_LEAST_TILT_RAD = 1e-3


def loss(misses: Array) -> Array:
    """Geman-McClure's, of squared residuals in variances."""
    return misses / (1 + misses / LOSS_WIDTH)


def loss_weights(misses: Array) -> Array:
    return (1 + misses / LOSS_WIDTH) ** -2


def offset_jacobians(from_observer: Array, from_target: Array) -> Array:
    """(..., 3, 12): how the steps of both frames move a target as its observer sees it.

    The arguments lead to the target from the pivots of the observer and of the target.
    """
    jacobians = np.empty((*from_observer.shape, 12))
    jacobians[..., :3], jacobians[..., 3:6] = skew(from_observer), -EYE
    jacobians[..., 6:9], jacobians[..., 9:] = skew(-from_target), EYE
    return jacobians


class Problem:
    """What stays the same from one iteration to the next."""

    def __init__(
        self, smoother: Smoother, keyframes: Keyframes, bundles: Bundles, ends: Indices
    ) -> None:
        self.keyframes, self.bundles, self.ends = keyframes, bundles, ends
        count, size = len(smoother.epochs), 6 * len(smoother.epochs)
        rows = (bundles.keyframes - smoother.first)[:, None]
        self.states = rows * count + ends
        self.levers = bundles.positions - keyframes.pivots[rows, ends]
        columns = (6 * ends[..., None] + np.arange(6)).reshape(-1, 12)
        self.gradient_places = (rows * size + columns).ravel()
        self.hessian_places = ((rows * size + columns)[..., None] * size + columns[:, None]).ravel()
        # A frame also wanders within its keyframe, by about a sixth of a step's variance.
        wander = keyframes.drift[np.maximum(rows - 1, 0), ends] / 6
        self.turn_variances = bundles.variances + wander[:, 0, 2]
        self.shift_variances = wander[..., 3].sum(axis=1)
        # Bearings say nothing of where the swarm is as a whole, so its best-seen frame is held.
        damping = np.full((count, 6), _FREE)
        held = np.bincount(ends.ravel(), minlength=count) + len(ends) * 2 * ~smoother.fresh
        damping[held.argmax(), 2 * (smoother.settings.frames == "yaw") :] = _PINNED
        self.damping = damping.ravel()


class Residuals:
    """At one value of the frames."""

    def __init__(self, problem: Problem, smoother: Smoother) -> None:
        self.problem, self.smoother = problem, smoother
        rotations, own = smoother.rotations, problem.keyframes.pivots[:-1]
        self.pivots = rotate(rotations, own) + smoother.translations
        turned = rotations.reshape(-1, 3, 3)[problem.states]
        self.levers = rotate(turned, problem.levers)
        ends = self.pivots.reshape(-1, 3)[problem.states] + self.levers
        offsets = ends[:, 1] - ends[:, 0]
        seen = rotate(turned[:, 0], problem.bundles.directions)
        self.errors, self.depths = unit(offsets) - seen, (offsets * seen).sum(axis=1)
        ranges = np.maximum(squares(offsets), NEAREST_M**2)
        self.variances = problem.turn_variances + problem.shift_variances / ranges
        travelled = rotate(rotations[1:] + rotations[:-1], np.diff(own, axis=0)) / 2
        turns = log(rotations[1:] @ rotations[:-1].mT)
        self.drift_residuals = np.concatenate(
            [turns, np.diff(self.pivots, axis=0) - travelled], axis=-1
        )


@dataclass(frozen=True, eq=False)
class Linearisation:
    at: Residuals
    pivots: Array
    """(K, N, 3): the paths along which the derivatives are taken."""
    drift_jacobians: Array
    """(K − 1, N, 6, 12), in standard deviations of the drift."""
    chain: Chain

    def stepped(self, step: Array) -> Smoother:
        at, turns = self.at, step[..., :3]
        rotations = exp(turns) @ at.smoother.rotations
        pivots = at.pivots + step[..., 3:] + rotate(skew(turns), at.pivots - self.pivots)
        translations = pivots - rotate(rotations, at.problem.keyframes.pivots[:-1])
        return replace(at.smoother, rotations=rotations, translations=translations)


def linearise(at: Residuals, extra_variances: Array) -> Linearisation:
    """`extra_variances` adds to each bundle's variance, for the loss alone."""
    smoother, keyframes = at.smoother, at.problem.keyframes
    pivots = at.pivots - keyframes.jitter(at.pivots)
    within, gradient = _bearing_terms(at, pivots, extra_variances)
    frames = smoother.rotations[0], smoother.translations[0]
    hessian, prior_gradient = smoother.prior.linearised(*frames, pivots[0])
    within[0] += hessian
    gradient[0] += prior_gradient
    if smoother.settings.frames == "yaw":
        _add_level_terms(at, within, gradient)
    half, sigmas = np.diff(pivots, axis=0) / 2, np.sqrt(keyframes.drift[:-1])
    jacobians = np.zeros((*half.shape[:2], 6, 12))
    jacobians[..., :3, :3], jacobians[..., :3, 6:9] = -EYE, EYE
    jacobians[..., 3:, :] = offset_jacobians(half, -half)
    jacobians /= sigmas[..., None]
    links = jacobians.mT @ jacobians, rotate(jacobians.mT, at.drift_residuals / sigmas)
    return Linearisation(at, pivots, jacobians, Chain(within, gradient, *links))


def _bearing_terms(at: Residuals, pivots: Array, extra_variances: Array) -> tuple[Array, Array]:
    problem, frames, size = at.problem, len(pivots), 2 * pivots[0].size
    ends = pivots.reshape(-1, 3)[problem.states]
    from_observer = ends[:, 1] + at.levers[:, 1] - ends[:, 0]
    offsets = from_observer - at.levers[:, 0]
    ranges = lengths(offsets)[:, None]
    lines = offsets / ranges
    across = (EYE - outer(lines, lines)) / np.maximum(ranges, NEAREST_M)[..., None]
    jacobians = across @ offset_jacobians(from_observer, at.levers[:, 1])
    weights = loss_weights(squares(at.errors) / (at.variances + extra_variances)) / at.variances
    weighted = jacobians.mT * weights[:, None, None]
    within = np.bincount(problem.hessian_places, (weighted @ jacobians).ravel(), frames * size**2)
    gradients = rotate(weighted, at.errors).ravel()
    gradient = np.bincount(problem.gradient_places, gradients, frames * size)
    return (
        within.astype(float, copy=False).reshape(frames, size, size),
        gradient.astype(float, copy=False).reshape(frames, size),
    )


def _add_level_terms(at: Residuals, within: Array, gradient: Array) -> None:
    """Tilt starts within `tilt_rad`, and a weak prior at each keyframe keeps it there."""
    variance = max(at.smoother.settings.noise.tilt_rad, _LEAST_TILT_RAD) ** 2
    weights = np.minimum(at.problem.keyframes.drift[..., 0] / (4 * variance), 1) / variance
    weights[0] += at.smoother.fresh / variance
    ups = at.smoother.rotations[..., 2]
    for axis, tilt in enumerate((-ups[..., 1], ups[..., 0])):
        places = np.arange(axis, within.shape[1], 6)
        within[:, places, places] += weights
        gradient[:, places] += weights * tilt
