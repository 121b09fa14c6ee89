"""Iterates a smoother to its best fit. See "The refinement" in docs/localization-method.md."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from lampyrid.geometry import Array
from lampyrid.localization.algebra import lengths, rotate, squares, unit
from lampyrid.localization.certify.mutual import places_in
from lampyrid.localization.measurements.bundles import Bundles
from lampyrid.localization.measurements.keyframes import Keyframes
from lampyrid.localization.measurements.odometry import Timeline
from lampyrid.localization.smoothing.chain import Factor
from lampyrid.localization.smoothing.corrections import Corrections, Reckoning
from lampyrid.localization.smoothing.factors import Linearisation, Problem, Residuals, linearise
from lampyrid.localization.smoothing.fit import Fit, Uncertainty
from lampyrid.localization.smoothing.hardware import SLOTS, Beliefs, model_sigmas
from lampyrid.localization.smoothing.prior import Prior, aged
from lampyrid.localization.smoothing.smoother import Smoother

_SETTLED_M = 0.06
"""A step that shifts no frame farther is the last. It leaves an error of about 1 mm at 3 m."""
_SETTLED_RAD = 0.02
"""Likewise for a turn: 0.06 m at a range of 3 m."""
_SETTLED_SHARE = 0.08
"""Of the limits on sigma. Where those are wide, a longer step counts as the last."""
_LONGEST_TURN_RAD = 0.5
"""A step is cut to this, beyond which the linearisation fails."""
_LONGEST_SHIFT_M = 2.0
"""Likewise, within `near_range_m`. Farther apart it grows with the swarm."""
_PROBES = 3
"""Random vectors that estimate a trace. With hundreds of terms, three give it to a few percent."""
_MODEL_FREEDOM = 5.0
"""The noise model counts as this many degrees of freedom of evidence on the drift."""
_HARDWARE_LIFE_S = 3600.0
"""Heat and vibration are taken to change a steady error by its whole prior sigma in this time."""


def prepared(
    smoother: Smoother, bundles: Bundles, timeline: Timeline, beliefs: Beliefs
) -> tuple[Smoother, Corrections]:
    """With every parameter that `bundles` need, and with its new frames dead-reckoned.

    The bundles must lie between its epochs and within its keyframes.
    """
    settings, ends = smoother.settings, places_in(smoother.epochs, bundles.ends)
    keyframes = Keyframes.of(timeline, smoother.epochs, smoother.first, settings, smoother.excess)
    smoother = replace(smoother, moved_m=np.maximum(smoother.moved_m, keyframes.travelled_m))
    robots = smoother.robots
    smoother = smoother.calibrating(
        beliefs.wanted(robots, robots[ends[:, 0]], bundles.cameras), beliefs
    )
    corrections = Corrections(smoother.hardware, settings.noise, keyframes, robots, bundles, ends)
    if not smoother.solved.all():
        smoother = _reckoned(smoother, corrections.reckoning(smoother.hardware))
    return smoother, corrections


def refine(
    smoother: Smoother,
    bundles: Bundles,
    timeline: Timeline,
    beliefs: Beliefs,
    initial_sigma_rad: Array,
    iterations: int,
) -> Fit:
    """Gauss-Newton steps, until one is short.

    `initial_sigma_rad` says how far off each bundle may be at the start for no fault of its own.
    The loss is that much wider at first, and narrows with each step.
    """
    settings = smoother.settings
    inside = (places_in(smoother.epochs, bundles.ends) >= 0).all(axis=1)
    inside &= bundles.keyframes >= smoother.first
    smoother, corrections = prepared(
        smoother, bundles if inside.all() else bundles[inside], timeline, beliefs
    )
    problem, extra_variances = Problem(smoother, corrections), initial_sigma_rad[inside] ** 2
    residuals = Residuals(problem, smoother)
    far = max(lengths(residuals.offsets).max(initial=0) / settings.near_range_m, 1)
    short_m = far * max(_SETTLED_M, _SETTLED_SHARE * settings.max_sigma_m)
    short_rad = max(_SETTLED_RAD, _SETTLED_SHARE * settings.max_sigma_rad)
    signs = _random_signs((*residuals.drift_residuals.shape, _PROBES))
    for _ in range(iterations):
        linear = linearise(residuals, extra_variances)
        factor = linear.chain.factor(problem.damping, _probes(linear, signs))
        step, probed = factor.solve()
        turn, shift = np.abs(step).reshape(-1, 2, 3).max(axis=(0, 2))
        cut = max(1, turn / _LONGEST_TURN_RAD, shift / (far * _LONGEST_SHIFT_M))
        step = step.reshape(len(step), -1, 6)
        residuals = Residuals(problem, linear.stepped(step / cut, factor.parameter_step / cut))
        settled = bool(shift < short_m and turn < short_rad)
        if settled and (extra_variances <= 2 * residuals.variances).all():
            break
        extra_variances = extra_variances / (100 if settled else 6)
    return _fit(residuals, linear, factor, _freedom(linear, signs, probed), settled=settled)


def _reckoned(smoother: Smoother, reckoning: Reckoning) -> Smoother:
    """A frame that is only a copy follows the calibrated odometry from the one that it copies."""
    solved, places = smoother.solved, np.arange(len(smoother.epochs))
    source = len(solved) - 1 - solved[::-1].argmax(axis=0), places
    rotation = smoother.rotations[source] @ reckoning.rotations[source].mT
    moves = reckoning.translations[:-1] - reckoning.translations[source]
    rotations = rotation @ reckoning.rotations[:-1]
    translations = smoother.translations[source] + rotate(rotation, moves)
    return replace(
        smoother,
        rotations=np.where(solved[..., None, None], smoother.rotations, rotations),
        translations=np.where(solved[..., None], smoother.translations, translations),
        solved=np.ones_like(solved),
    )


def _fit(
    at: Residuals, linear: Linearisation, factor: Factor, freedom: Array, *, settled: bool
) -> Fit:
    corrections, keyframes = at.problem.corrections, at.problem.keyframes
    smoother = at.smoother
    drift_costs = at.drift_residuals**2 / keyframes.drift[:-1]
    reckoning, now = corrections.reckoning(smoother.hardware), keyframes.pivots[-1]
    rotations = smoother.rotations @ reckoning.rotations[:-1].mT
    turns = rotations[-1] @ reckoning.rotations[-1]
    origins = rotate(rotations[-1], reckoning.translations[-1]) + smoother.translations[-1]
    levers = rotate(at.rotations, corrections.bundles.levers)
    lines = unit(lengths(at.offsets)[:, None] * at.seen + levers[:, 0] - levers[:, 1])
    directions = rotate(rotations.reshape(-1, 3, 3)[at.problem.states[:, 0]].mT, lines)
    return Fit(
        smoother=smoother,
        bundles=replace(corrections.bundles, directions=directions),
        ends=corrections.ends,
        misses=squares(at.errors) / at.variances,
        depths=(at.offsets * at.seen).sum(axis=1),
        drift_cost=drift_costs.sum(axis=(0, 2)),
        drift_ratios=_drift_ratios(smoother, drift_costs.sum(axis=(0, 1)), freedom),
        rotations=rotations,
        paths=at.pivots,
        positions=rotate(turns, now) + origins,
        frames=(turns, origins),
        uncertainty=Uncertainty.of(linear, factor),
        settled=settled,
        trimmed=_trimmed(linear, factor, smoother),
    )


def _probes(linear: Linearisation, signs: Array) -> Array:
    """(K, S, M): Jᵀ·signs, with J the Jacobian of the drift residuals."""
    links = linear.drift_jacobians.mT @ signs
    probes = np.zeros((len(links) + 1, *signs.shape[1:]))
    probes[:-1] = links[:, :, :6]
    probes[1:] += links[:, :, 6:]
    return probes.reshape(len(probes), -1, _PROBES)


def _freedom(linear: Linearisation, signs: Array, probed: Array) -> Array:
    """(6,): the degrees of freedom that the bearings leave the drift, tr(I − J·H⁻¹·Jᵀ), by axis."""
    moved = probed.reshape(len(probed), -1, 6, _PROBES)
    absorbed = linear.drift_jacobians @ np.concatenate([moved[:-1], moved[1:]], axis=2)
    freedom: Array = (1 - signs * absorbed).sum(axis=(0, 1, 3)) / _PROBES
    return freedom


def _drift_ratios(smoother: Smoother, costs: Array, freedom: Array) -> Array:
    """Helmert's estimate: the drift residuals' cost over their degrees of freedom."""
    turns = slice(2 * (smoother.settings.frames == "yaw"), 3)
    cost, expected = (
        np.maximum([totals[turns].sum(), totals[3:].sum()], 0) + _MODEL_FREEDOM
        for totals in (costs, freedom)
    )
    ratios: Array = cost / expected
    return ratios


@lru_cache(maxsize=4)
def _random_signs(shape: tuple[int, ...]) -> Array:
    signs: Array = np.random.default_rng(0).choice([-1.0, 1.0], shape)
    return signs


def _trimmed(linear: Linearisation, factor: Factor, stepped: Smoother) -> Smoother:
    before, settings = linear.at.smoother, stepped.settings
    old = len(before.rotations) - round(settings.span_s / settings.keyframe_s)
    if old <= 0:
        return stepped
    sigmas = model_sigmas(settings.noise)[before.hardware.keys % SLOTS]
    share = old * settings.keyframe_s / _HARDWARE_LIFE_S
    quadratic = aged(*factor.eliminate(old), before.hardware.values, sigmas, share)
    return replace(
        stepped,
        first=stepped.first + old,
        rotations=stepped.rotations[old:],
        translations=stepped.translations[old:],
        solved=stepped.solved[old:],
        prior=Prior.about(before.point(old), linear.pivots[old], *quadratic),
        fresh=np.zeros(len(stepped.epochs), dtype=bool),
    )
