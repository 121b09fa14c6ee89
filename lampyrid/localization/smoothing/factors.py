"""The refinement's cost, and its derivatives.

Each frame takes a random walk from keyframe to keyframe, and every bundle constrains it through a
robust loss. A step turns a frame about its pivot, the robot's position at the keyframe, and then
shifts it, both in the smoother's own common frame: the six-vector (turn, shift).

The symbols and the sections named below are those of docs/localization-method.md.
"""

from dataclasses import dataclass, replace

import numpy as np

from lampyrid.geometry import Array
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
from lampyrid.localization.smoothing.chain import Chain
from lampyrid.localization.smoothing.corrections import Corrections
from lampyrid.localization.smoothing.smoother import Smoother

NEAREST_M = 0.1
"""Ranges are taken as at least this, which bounds the derivatives where two estimates meet."""
LOSS_WIDTH = 25.0
"""The squared residual, in variances, at which a bundle's weight falls to a quarter."""

_FREE = 1e-3
"""Information, in 1/m² and 1/rad², that keeps a frame that nothing constrains solvable."""
_PINNED = 1e8
"""Likewise, for the one frame that is held still, and for the swarm's scale."""
_MOVED_M = 1.0
"""A robot that has travelled this far has its full share in the swarm's scale."""
_FLOOR_RANGE_M = 5.0
"""What the floor on bearing noise allows for, such as an LED's size and sway, is a length. So
beyond this range the floor falls in proportion."""
_LEAST_TILT_RAD = 1e-3
"""A tighter prior on tilt would spoil the conditioning."""


def loss(misses: Array) -> Array:
    """Geman-McClure's ρ(m) = m / (1 + m / 25), of squared residuals in variances."""
    return misses / (1 + misses / LOSS_WIDTH)


def loss_weights(misses: Array) -> Array:
    """The derivative of ρ."""
    return (1 + misses / LOSS_WIDTH) ** -2


def offset_jacobians(from_observer: Array, from_target: Array, more: int = 0) -> Array:
    """(..., 3, 12 + more): how the steps of both frames move a target as its observer sees it.

    The arguments lead to the target from the pivots of the observer and of the target. The `more`
    last columns are zero.
    """
    jacobians = np.zeros((*from_observer.shape, 12 + more))
    jacobians[..., :3], jacobians[..., 3:6] = skew(from_observer), -EYE
    jacobians[..., 6:9], jacobians[..., 9:12] = skew(-from_target), EYE
    return jacobians


class Problem:
    """What stays the same from one iteration to the next."""

    def __init__(self, smoother: Smoother, corrections: Corrections) -> None:
        self.corrections, self.keyframes = corrections, corrections.keyframes
        ends, rows = corrections.ends, corrections.rows[:, None]
        count, size, shared = (
            len(smoother.epochs),
            6 * len(smoother.epochs),
            len(smoother.hardware.keys),
        )
        self.states = rows * count + ends
        # A bundle's Jacobian has these columns: both frames, the parameters, and the residual.
        frames = (6 * ends[..., None] + np.arange(6)).reshape(-1, 12)
        parameters = np.hstack([corrections.turn_columns, corrections.scales[ends]])
        self.estimated = np.flatnonzero(parameters[:1].ravel() >= 0)
        parameters = parameters[:, self.estimated]
        tail = np.hstack([parameters, np.full(rows.shape, shared)])[:, None]
        columns = np.concatenate([frames[:, None], size + tail], axis=-1)
        self.within_shape = len(smoother.rotations), size, size + shared + 1
        self.within_places = ((rows * size + frames) * (size + shared + 1))[..., None] + columns
        self.shared_shape = len(smoother.rotations), shared, shared + 1
        self.shared_places = ((rows * shared + parameters) * (shared + 1))[..., None] + tail
        # A frame also wanders within its keyframe, by about a sixth of a step's variance.
        wander = self.keyframes.drift[np.maximum(rows - 1, 0), ends] / 6
        self.turn_variances = wander[:, 0, 2]
        self.shift_variances = wander[..., 3].sum(axis=1)
        # Bearings say nothing of where the swarm is as a whole, so its best-seen frame is held.
        damping = np.full((count, 6), _FREE)
        held = np.bincount(ends.ravel(), minlength=count) + len(ends) * 2 * ~smoother.fresh
        damping[held.argmax(), 2 * (smoother.settings.frames == "yaw") :] = _PINNED
        self.damping = damping.ravel()
        # Nor do they say how large it is, unless heights have a scale of their own. So the mean
        # scale of the robots that move is held too, and its error is added to the covariance.
        weights = np.zeros(shared + 1)
        if smoother.settings.noise.height_scale_share == 1:
            np.maximum.at(
                weights, corrections.scales, np.clip(smoother.moved_m / _MOVED_M, 1e-6, 1)
            )
        self.scale_weights = weights[:-1] / (weights[:-1].sum() or 1)


class Residuals:
    """At one value of the frames and the hardware.

    "The bearing residual", from observer i's camera to target j's LED:

        e = unit(Pⱼ + Rⱼ·aⱼ − Pᵢ − Rᵢ·aᵢ) − Rᵢ·g

    "The drift residual", of one frame from keyframe k to the next:

        turn  = Log(Rₖ₊₁·Rₖᵀ) − κ·Δψ·z
        shift = Pₖ₊₁ − Pₖ − ½(Rₖ + Rₖ₊₁)·S·(qₖ₊₁ − qₖ)
    """

    def __init__(self, problem: Problem, smoother: Smoother) -> None:
        self.problem, self.smoother = problem, smoother
        corrections, hardware = problem.corrections, smoother.hardware
        rotations, own = smoother.rotations, problem.keyframes.pivots[:-1]
        self.pivots = rotate(rotations, own) + smoother.translations
        self.rotations = rotations.reshape(-1, 3, 3)[problem.states]
        self.arms = rotate(self.rotations, corrections.arms(hardware))
        ends = self.pivots.reshape(-1, 3)[problem.states] + self.arms
        self.offsets = ends[:, 1] - ends[:, 0]
        self.seen = rotate(self.rotations[:, 0], corrections.directions(hardware))
        self.errors = unit(self.offsets) - self.seen
        ranges = np.maximum(squares(self.offsets), NEAREST_M**2)
        bundles, near = corrections.bundles, np.minimum(_FLOOR_RANGE_M**2 / ranges, 1)
        self.variances = np.maximum(bundles.scatters, near * bundles.variances)
        self.variances += problem.turn_variances + problem.shift_variances / ranges
        steps = corrections.shrinks(hardware) * (own[1:] - own[:-1])
        travelled = rotate(rotations[1:] + rotations[:-1], steps) / 2
        turns = log(rotations[1:] @ rotations[:-1].mT)
        if corrections.has_turn_scale:
            turns -= corrections.extra_turns(hardware)[:-1, :, None] * rotations[1:, :, :, 2]
        shifts = self.pivots[1:] - self.pivots[:-1] - travelled
        self.drift_residuals = np.concatenate([turns, shifts], axis=-1)


@dataclass(frozen=True, eq=False)
class Linearisation:
    at: Residuals
    pivots: Array
    """(K, N, 3): the paths along which the derivatives are taken."""
    drift_jacobians: Array
    """(K − 1, N, 6, 12), in standard deviations of the drift."""
    chain: Chain

    def stepped(self, step: Array, parameter_step: Array) -> Smoother:
        at, turns = self.at, step[..., :3]
        hardware = replace(
            at.smoother.hardware, values=at.smoother.hardware.values + parameter_step
        )
        rotations = exp(turns) @ at.smoother.rotations
        pivots = at.pivots + step[..., 3:] + rotate(skew(turns), at.pivots - self.pivots)
        translations = pivots - rotate(rotations, at.problem.keyframes.pivots[:-1])
        return replace(
            at.smoother, rotations=rotations, translations=translations, hardware=hardware
        )


def linearise(at: Residuals, extra_variances: Array) -> Linearisation:
    """`extra_variances` adds to each bundle's variance, for the loss alone."""
    smoother, corrections = at.smoother, at.problem.corrections
    pivots = at.pivots - at.problem.keyframes.jitter(at.pivots)
    within, shared = _bearing_terms(at, pivots, extra_variances)
    hessian, gradient = smoother.prior.linearised(smoother.point(0), pivots[0])
    prior, size = np.column_stack([hessian, gradient]), within.shape[1]
    within[0] += prior[:size]
    shared[0] += prior[size:, size:]
    # In the newest keyframe's terms, the pin never reaches a prior.
    weights, hardware = at.problem.scale_weights, smoother.hardware
    pinned = np.append(weights, weights @ (hardware.values - hardware.starts))
    shared[-1] += _PINNED * outer(weights, pinned)
    if smoother.settings.frames == "yaw":
        _add_level_terms(at, within)
    jacobians = _drift_jacobians(at, pivots)
    links = jacobians[..., :14].mT @ jacobians
    parameters = np.column_stack([corrections.scales, corrections.turn_scales])
    return Linearisation(at, pivots, jacobians[..., :12], Chain(within, shared, links, parameters))


def _bearing_terms(at: Residuals, pivots: Array, extra_variances: Array) -> tuple[Array, Array]:
    """Of ρ(‖e‖² / variance), for "The bearing residual".

    With u the line of sight and r the range, a change δ in the offset changes e by (I − uuᵀ)·δ / r.
    A turn δ of the direction g changes e by u × δ, as would an offset of r·u × δ.
    """
    problem, corrections = at.problem, at.problem.corrections
    ends = pivots.reshape(-1, 3)[problem.states]
    from_observer = ends[:, 1] + at.arms[:, 1] - ends[:, 0]
    offsets = from_observer - at.arms[:, 0]
    ranges = lengths(offsets)[:, None]
    lines = offsets / ranges
    turns = skew(offsets) @ (at.rotations[:, 0] @ corrections.turn_axes)
    velocities = rotate(at.rotations, corrections.bundles.velocities)
    turns[..., -1] += velocities[:, 0] - velocities[:, 1]
    # The levers don't scale. Taken as if they did, they can't pass for a measure of the swarm's
    # size, which a ruler's error in them would spoil.
    scales = (at.arms * corrections.scaled_axes).mT * [1, -1]
    jacobians = offset_jacobians(from_observer, at.arms[:, 1], len(problem.estimated) + 1)
    jacobians[..., 12:-1] = np.concatenate([turns, scales], axis=-1)[..., problem.estimated]
    jacobians = (EYE - outer(lines, lines)) / np.maximum(ranges, NEAREST_M)[..., None] @ jacobians
    jacobians[..., -1] = at.errors
    weights = loss_weights(squares(at.errors) / (at.variances + extra_variances)) / at.variances
    weighted = jacobians.mT * weights[:, None, None]
    return (
        _summed(problem.within_places, weighted[:, :12] @ jacobians, problem.within_shape),
        _summed(
            problem.shared_places, weighted[:, 12:-1] @ jacobians[..., 12:], problem.shared_shape
        ),
    )


def _summed(places: Array, terms: Array, shape: tuple[int, int, int]) -> Array:
    sums = np.bincount(places.ravel(), terms.ravel(), shape[0] * shape[1] * shape[2])
    return sums.astype(float, copy=False).reshape(shape)


def _drift_jacobians(at: Residuals, pivots: Array) -> Array:
    """Of "The drift residual", in sigmas: by both frames, the scale and κ, and then itself."""
    keyframes, steps = at.problem.keyframes, pivots[1:] - pivots[:-1]
    jacobians = np.zeros((*steps.shape[:2], 6, 15))
    jacobians[..., :3, :3], jacobians[..., :3, 6:9] = -EYE, EYE
    jacobians[..., 3:, :] = offset_jacobians(steps / 2, -steps / 2, 3)
    jacobians[..., 3:, 12] = (
        steps * keyframes.moving[..., None] * at.problem.corrections.scaled_axes
    )
    jacobians[..., :3, 13] = -keyframes.turns[:-1, :, None] * at.smoother.rotations[1:, :, :, 2]
    jacobians[..., 14] = at.drift_residuals
    scaled: Array = jacobians / np.sqrt(keyframes.drift[:-1])[..., None]
    return scaled


def _add_level_terms(at: Residuals, within: Array) -> None:
    """Of w·‖z × R·z‖², for "The level residual".

    Tilt starts within `tilt_rad`, and a weak prior at each keyframe keeps it there.
    """
    variance = max(at.smoother.settings.noise.tilt_rad, _LEAST_TILT_RAD) ** 2
    weights = np.minimum(at.problem.keyframes.drift[..., 0] / (4 * variance), 1) / variance
    weights[0] += at.smoother.fresh / variance
    ups = at.smoother.rotations[..., 2]
    for axis, tilt in enumerate((-ups[..., 1], ups[..., 0])):
        places = np.arange(axis, within.shape[1], 6)
        within[:, places, places] += weights
        within[:, places, -1] += weights * tilt
