"""Iterates a smoother to its best fit, and says how good that is."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from lampyrid.degeneration import Indices
from lampyrid.geometry import Array
from lampyrid.localization.algebra import rotate, squares
from lampyrid.localization.certify.mutual import places_in
from lampyrid.localization.measurements.bundles import Bundles
from lampyrid.localization.measurements.keyframes import Keyframes
from lampyrid.localization.measurements.odometry import Timeline
from lampyrid.localization.smoothing.chain import Factor, spread
from lampyrid.localization.smoothing.factors import (
    Linearisation,
    Problem,
    Residuals,
    linearise,
    loss,
    offset_jacobians,
)
from lampyrid.localization.smoothing.prior import Prior
from lampyrid.localization.smoothing.smoother import Smoother

_SETTLED_M, _SETTLED_RAD, _SETTLED_SHARE = 0.02, 0.007, 0.05
_LONGEST_TURN_RAD, _LONGEST_SHIFT_M = 0.5, 2.0
_PROBES = 3
_MODEL_FREEDOM = 5.0
"""The noise model counts as this many degrees of freedom of evidence on the drift."""


@dataclass(frozen=True, eq=False)
class Fit:
    """A smoother after its iterations. Arrays over epochs follow `smoother.epochs`."""

    smoother: Smoother
    bundles: Bundles
    """Those between the smoother's epochs."""
    ends: Indices
    """The places of each bundle's ends among the epochs."""
    misses: Array
    """Each bundle's squared residual in variances: about 2 for a good one."""
    depths: Array
    """How far along each bundle the fit puts its target, in metres."""
    drift_cost: Array
    """(N,): the sum of the squared steps of each frame, in variances of its drift."""
    drift_ratios: Array
    """How much more the frames (turn, shift) than `smoother` expects, in variance."""
    paths: Array
    """(K, N, 3): where the robots were at each keyframe."""
    positions: Array
    """(N, 3): where they are now."""
    covariances: Array
    """(N, N, 3, 3): of where robot j is now, as seen from robot i."""
    turn_sigmas: Array
    """(N, N): the root of the trace of the covariance of their relative rotation."""
    settled: bool
    trimmed: Smoother
    """The smoother to go on with, its oldest keyframes folded into the prior."""

    @cached_property
    def sigmas(self) -> Array:
        sigmas: Array = np.sqrt(np.abs(np.einsum("ijaa->ij", self.covariances)))
        return sigmas

    @property
    def cost(self) -> float:
        return float(loss(self.misses).sum() + self.drift_cost.sum())


def refine(
    smoother: Smoother,
    bundles: Bundles,
    timeline: Timeline,
    initial_sigma_rad: Array,
    iterations: int,
) -> Fit:
    """Gauss-Newton steps, until one is short.

    `initial_sigma_rad` says how far off each bundle may be at the start for no fault of its own.
    The loss is that much wider at first, and narrows with each step.
    """
    settings, ends = smoother.settings, places_in(smoother.epochs, bundles.ends)
    inside = (ends >= 0).all(axis=1) & (bundles.keyframes >= smoother.first)
    keyframes = Keyframes.of(timeline, smoother.epochs, smoother.first, settings, smoother.excess)
    problem = Problem(smoother, keyframes, bundles[inside], ends[inside])
    extra_variances = initial_sigma_rad[inside] ** 2
    short_m = max(_SETTLED_M, _SETTLED_SHARE * settings.max_sigma_m)
    short_rad = max(_SETTLED_RAD, _SETTLED_SHARE * settings.max_sigma_rad)
    residuals = Residuals(problem, smoother)
    for _ in range(iterations):
        linear = linearise(residuals, extra_variances)
        factor = linear.chain.factor(problem.damping)
        step = -factor.solve(linear.chain.gradient)
        turn, shift = np.abs(step).reshape(-1, 2, 3).max(axis=(0, 2))
        step /= max(1, turn / _LONGEST_TURN_RAD, shift / _LONGEST_SHIFT_M)
        residuals = Residuals(problem, linear.stepped(step))
        settled = bool(shift < short_m and turn < short_rad)
        if settled and (extra_variances <= 2 * residuals.variances).all():
            break
        extra_variances = extra_variances / (100 if settled else 6)
    drift_costs = residuals.drift_residuals**2 / keyframes.drift[:-1]
    smoother, now = residuals.smoother, keyframes.pivots[-1]
    return Fit(
        smoother,
        problem.bundles,
        problem.ends,
        squares(residuals.errors) / residuals.variances,
        residuals.depths,
        drift_costs.sum(axis=(0, 2)),
        _drift_ratios(linear, factor, drift_costs),
        residuals.pivots,
        rotate(smoother.rotations[-1], now) + smoother.translations[-1],
        *_uncertainty(linear, factor),
        settled,
        _trimmed(linear, smoother),
    )


def _drift_ratios(linear: Linearisation, factor: Factor, drift_costs: Array) -> Array:
    """Helmert's estimate: the strain, over the degrees of freedom that the bearings give the drift.

    Those are the trace of a matrix too large to form, so it is probed with fixed random signs.
    """
    signs = _random_signs((_PROBES, *drift_costs.shape))
    probes = spread(rotate(linear.drift_jacobians.mT, signs))
    moved = factor.solve(probes)
    absorbed = rotate(
        linear.drift_jacobians, np.concatenate([moved[:, :-1], moved[:, 1:]], axis=-1)
    )
    freedom = (1 - signs * absorbed).mean(axis=0).sum(axis=(0, 1))
    turns = slice(2 * (linear.at.smoother.settings.frames == "yaw"), 3)
    drift_cost, expected = (
        np.maximum([totals[turns].sum(), totals[3:].sum()], 0) + _MODEL_FREEDOM
        for totals in (drift_costs.sum(axis=(0, 1)), freedom)
    )
    ratios: Array = drift_cost / expected
    return ratios


@lru_cache(maxsize=4)
def _random_signs(shape: tuple[int, ...]) -> Array:
    signs: Array = np.random.default_rng(0).choice([-1.0, 1.0], shape)
    return signs


def _uncertainty(linear: Linearisation, factor: Factor) -> tuple[Array, Array]:
    smoother, keyframes = linear.at.smoother, linear.at.problem.keyframes
    count, pivots = len(smoother.epochs), linear.pivots[-1]
    # The frames have drifted since the middle of the keyframe.
    covariance = factor.last_covariance() + np.diag(keyframes.drift[-1].ravel())
    levers = rotate(smoother.rotations[-1], keyframes.pivots[-1] - keyframes.pivots[-2])
    jacobians = offset_jacobians(pivots + levers - pivots[:, None], levers)
    columns = np.empty((count, count, 12), dtype=np.int64)
    own = np.arange(6 * count).reshape(count, 6)
    columns[..., :6], columns[..., 6:] = own[:, None], own
    joint = covariance[columns[..., None], columns[..., None, :]]
    turns = joint[..., :3, :3] + joint[..., 6:9, 6:9] - 2 * joint[..., :3, 6:9]
    covariances = jacobians @ joint @ jacobians.mT
    covariances[np.arange(count), np.arange(count)] = 0
    return covariances, np.sqrt(np.abs(np.einsum("ijaa->ij", turns)))


def _trimmed(linear: Linearisation, stepped: Smoother) -> Smoother:
    before, settings = linear.at.smoother, stepped.settings
    old = len(before.rotations) - round(settings.span_s / settings.keyframe_s)
    if old <= 0:
        return stepped
    frames = before.rotations[old], before.translations[old]
    return replace(
        stepped,
        first=stepped.first + old,
        rotations=stepped.rotations[old:],
        translations=stepped.translations[old:],
        prior=Prior.about(*frames, linear.pivots[old], *linear.chain.eliminate(old)),
        fresh=np.zeros(len(stepped.epochs), dtype=bool),
    )
