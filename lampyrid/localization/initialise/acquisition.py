"""Places robots with no initial guess, into a tracked group or as a new one."""

import numpy as np

from lampyrid.degeneration import AMPLE_SWEEP_RAD, WEAK_SWEEP_RAD
from lampyrid.geometry import Pose
from lampyrid.localization.algebra import Mask
from lampyrid.localization.certify.mutual import (
    best_rotations,
    components,
    places_in,
    screen,
    solve_translations,
)
from lampyrid.localization.checks import INLIER, FixedLines, Sweeps, disagreement, drifts
from lampyrid.localization.faults import Cause, Fault
from lampyrid.localization.initialise.search import search
from lampyrid.localization.smoothing.fit import Fit
from lampyrid.localization.smoothing.hardware import SLOTS
from lampyrid.localization.smoothing.refinement import refine
from lampyrid.localization.smoothing.smoother import Smoother
from lampyrid.localization.window import Window

_SIGMA_SHARE = 0.7
"""Of the limits on sigma. A newcomer must do better than a member, whose past vouches for it."""
_WEAK_SIGMA_SHARE = 0.4
"""Likewise with weak sweep, where its distance rests on the noise model alone."""
_WHOLE_SIGMA_SHARE = 0.9
"""Those two hold for the sigma of its distance. This holds for that of its whole position."""
_HOPELESS_SIGMA_SHARE = 3.0
"""A searched robot that is this far past the limit is not kept for others to be placed from."""
_DRIFT_ROUNDS = 4
"""How often a new group may raise its drift to what it measures, and be refined again."""
_DRIFT_TOLERANCE = 1.35
"""A ratio of variances up to this is within the error of that measurement."""
_MAX_DISAGREEMENT = 0.45
"""The share of a newcomer's slots that may fail: most must agree."""
_MAX_MISS = 4.0
"""The mean squared residual, in variances, that a newcomer may have: twice the expected."""
_LEAST_SLOTS = 8
"""That a newcomer needs: some three times what its frame's unknowns can absorb."""
_LEAST_MUTUAL_SHARE = 0.3
"""With a smaller share of its bundles mutual, a robot is searched for from all of them."""
_WINNING_MARGIN = 20.0
"""In χ². A second pose that fits within this of the best makes a robot ambiguous."""
_ITERATIONS = 14
"""Enough to narrow the loss from `_INITIAL_SIGMA_RAD`, and then to converge."""
_INITIAL_SIGMA_RAD = 0.1
"""How far off a bearing may be at a closed-form start, which shrinks the distances."""
_RANGE_PRIOR_WEIGHT = 1e-4
"""Against a bearing's weight of 1. It decides a range only where the sweep is under 0.01 rad."""


class Acquisition:
    """One attempt. `faults` gains the reason for each candidate that stays out."""

    def __init__(self, window: Window, group: Fit | None, faults: dict[int, Fault]) -> None:
        self._window, self._group, self._faults = window, group, faults
        self._members = group.smoother.epochs if group else []
        self._calibrated = (group.smoother.hardware.keys // SLOTS).tolist() if group else []

    def run(self, candidates: list[int], *, may_search: bool) -> Fit | None:
        """The group with those that could be placed, or None if there are none."""
        candidates = self._promising(candidates)
        if not candidates:
            return None
        window = self._window
        smoother = Smoother.empty(window.settings, window.first, window.last)
        smoother = self._group.smoother if self._group else smoother
        trial = self._group
        if guesses := self._from_mutual(smoother, candidates):
            trial = self._refine(smoother.joined(guesses, window.timeline.robot_of))
        rest = [epoch for epoch in candidates if epoch not in guesses]
        if may_search:
            trial = self._from_search(trial, smoother, rest)
        for epoch in rest:
            self._faults.setdefault(epoch, Fault(Cause.BRIEF))
        for _ in range(_DRIFT_ROUNDS):
            if trial and not self._group and trial.drift_ratios.max() > _DRIFT_TOLERANCE:
                trial = self._refine(trial.smoother.drifting(trial.drift_ratios))
        while trial and trial is not self._group:
            kept = self._admitted(trial)
            if len(kept) == len(trial.smoother.epochs):
                return trial
            if len(kept) <= max(len(self._members), 1):
                break
            trial = self._refine(trial.smoother.only(kept, self._calibrated))
        return None

    def _promising(self, candidates: list[int]) -> list[int]:
        """Those linked to the group, or else the largest linked set in which a bearing sweeps."""
        window, sweeps = self._window, self._window.sweeps
        chosen: list[int] = []
        for linked in components(sweeps.ends, [*self._members, *candidates]):
            inside = np.isin(sweeps.ends, linked).all(axis=1)
            if self._members:
                worth_trying, cause = bool({*linked} & {*self._members}), Cause.UNSEEN
            elif sweeps.counts[inside].sum() < _LEAST_SLOTS:
                worth_trying, cause = False, Cause.BRIEF if len(linked) > 1 else Cause.UNSEEN
            elif chosen:
                worth_trying, cause = False, Cause.UNSEEN
            else:
                worth_trying, cause = bool(sweeps.swept[inside].any()), Cause.NO_SWEEP
            outside = [epoch for epoch in linked if epoch not in self._members]
            if worth_trying:
                chosen += outside
            else:
                self._faults.update({epoch: window.fault(cause, epoch) for epoch in outside})
        return chosen

    def _from_mutual(self, smoother: Smoother, candidates: list[int]) -> dict[int, Pose]:
        window, settings = self._window, self._window.settings
        pairs = window.pairs(window.rigid)
        mutual = [
            epoch
            for epoch in candidates
            if 2 * (pairs.ends == epoch).sum()
            >= _LEAST_MUTUAL_SHARE * (window.bundles.ends == epoch).sum()
        ]
        epochs = [*self._members, *mutual]
        for screened in (False, True):
            linked = components(pairs.ends, epochs)
            rooted = (found for found in linked if not self._members or found[0] in self._members)
            epochs = max(rooted, key=lambda found: len({*found} & {*mutual}), default=[])
            if len(epochs) < 2 or epochs[-1] in self._members:
                return {}
            pairs = pairs[places_in(epochs, pairs.ends).min(axis=1) >= 0]
            if not screened:
                slack_rad = window.unplaced_slack_rad(settings.window_s)
                pairs = pairs[screen(pairs.among(epochs), len(epochs), settings.frames, slack_rad)]
        pairs = pairs.among(epochs)
        rotations = best_rotations(pairs, len(epochs), settings.frames)
        held = [smoother.frame(epoch) for epoch in epochs if epoch in self._members]
        held = held or [Pose.identity()]
        rotations = held[0].rotation @ rotations
        rotations[: len(held)] = [frame.rotation for frame in held]
        origins = np.array([frame.translation for frame in held])
        translations = solve_translations(pairs, rotations, origins, _RANGE_PRIOR_WEIGHT)
        frames = zip(epochs, map(Pose, rotations, translations), strict=True)
        return {epoch: frame for epoch, frame in frames if epoch not in self._members}

    def _from_search(self, trial: Fit | None, empty: Smoother, rest: list[int]) -> Fit | None:
        window, sweeps, rest = self._window, self._window.sweeps, list(rest)
        smoother, robot_of = trial.smoother if trial else empty, window.timeline.robot_of
        if not trial:
            inside = np.isin(sweeps.ends, rest).all(axis=1)
            seed = int(sweeps.ends[np.argmax(inside * sweeps.counts * sweeps.sweeps.clip(1e-9)), 0])
            smoother = empty.joined({seed: Pose.identity()}, robot_of)
            rest.remove(seed)
        while rest:
            ends = window.bundles.ends
            linked = np.isin(ends, smoother.epochs)[:, ::-1]
            epoch = max(rest, key=lambda epoch: int((linked & (ends == epoch)).sum()))
            rigid = [epoch] if trial else [epoch, *smoother.epochs]
            bundles = window.calibrated.rigid(rigid)[(linked & (ends == epoch)).any(axis=1)]
            if len(bundles) < _LEAST_SLOTS:
                break
            rest.remove(epoch)
            slack_rad = window.unplaced_slack_rad(float(np.ptp(bundles.times)))
            starts = search(smoother, epoch, bundles, slack_rad)
            fits = [self._refine(smoother.joined({epoch: start}, robot_of)) for start in starts]
            best = min(fits, key=lambda fit: fit.cost)
            if any(_rivals(best, fit) for fit in fits):
                self._faults[epoch] = Fault(Cause.AMBIGUOUS)
            elif (best.sigmas / best.limits_m)[:-1, -1].min() > _HOPELESS_SIGMA_SHARE:
                self._faults[epoch] = window.fault(Cause.LOOSE, epoch)
            else:
                trial, smoother = best, best.smoother
        return trial

    def _refine(self, smoother: Smoother) -> Fit:
        window = self._window
        new = places_in(self._members, window.bundles.ends).min(axis=1) < 0
        return refine(
            smoother,
            window.bundles,
            window.timeline,
            window.beliefs,
            _INITIAL_SIGMA_RAD * new,
            _ITERATIONS,
        )

    def _admitted(self, trial: Fit) -> list[int]:
        """The members, and the newcomers that pass the residual and covariance tests."""
        window, epochs = self._window, trial.smoother.epochs
        shares, slots = disagreement(trial, -np.inf)
        good = trial.misses <= INLIER
        inliers = np.bincount(trial.ends[good].ravel(), minlength=len(epochs))
        misses = np.bincount(trial.ends[good].ravel(), trial.misses[good].repeat(2), len(epochs))
        # A frame's four or six unknowns absorb two or three bundles.
        absorbed = 2 + (window.settings.frames == "full")
        spent = (misses + trial.drift_cost) / np.maximum(inliers - absorbed, 1)
        excess = np.maximum(shares / _MAX_DISAGREEMENT, spent / _MAX_MISS)
        new, rival = places_in(self._members, np.array(epochs)) < 0, FixedLines(trial)
        if (collapsed := rival.collapses() & new).any():
            # Of two robots that meet, the one that is seen less is the likelier to be misplaced.
            worst = epochs[int(np.argmin(np.where(collapsed, slots, np.inf)))]
            self._faults.update(
                {e: window.fault(Cause.NO_SWEEP, e) for e in np.array(epochs)[collapsed].tolist()}
            )
            return [epoch for epoch in epochs if epoch != worst]
        excess[~new] = 0
        if excess.max() > 1:
            # One bad robot taints its partners, so they are judged again without it.
            worst = epochs[int(np.argmax(excess + 1e-9 * slots))]
            for epoch in np.array(epochs)[excess > 1].tolist():
                self._faults[epoch] = Fault(Cause.CONTRADICTED)
            return [epoch for epoch in epochs if epoch != worst]

        sweeps = Sweeps.of(
            trial.bundles.ends[good], trial.bundles.directions[good], trial.bundles.variances[good]
        )
        near, steady = self._within_limits(trial, sweeps)
        ready = (inliers >= _LEAST_SLOTS) & trial.settled
        ready[: len(self._members)] = True
        firm = near & steady & ready & ready[:, None]
        firm[: len(self._members), : len(self._members)] = True
        linked = components(np.array(epochs)[np.argwhere(firm)], epochs)
        kept = next(found for found in linked if not self._members or found[0] in self._members)
        if not self._members and not (sweeps.swept.any() and rival.is_refuted):
            self._faults.update({epoch: window.fault(Cause.NO_SWEEP, epoch) for epoch in epochs})
            return []
        for place, epoch in enumerate(epochs):
            if epoch not in kept or len(kept) == 1:
                others = np.arange(len(epochs)) != place
                cause = Cause.LOOSE if steady[others, place].any() else Cause.COLLINEAR
                cause = Cause.DRIFTING if drifts(trial) else cause
                brief = inliers[place] < _LEAST_SLOTS
                self._faults[epoch] = window.fault(Cause.BRIEF if brief else cause, epoch)
        return kept

    def _within_limits(self, trial: Fit, sweeps: Sweeps) -> tuple[Mask, Mask]:
        """For each pair of robots, whether their offset and rotation are known well enough."""
        settings = self._window.settings
        shares = np.full(trial.sigmas.shape, _WEAK_SIGMA_SHARE)
        observers, targets = places_in(trial.smoother.epochs, sweeps.ends).T
        shares[observers, targets] = np.interp(
            sweeps.sweeps,
            (WEAK_SWEEP_RAD**2, AMPLE_SWEEP_RAD**2),
            (_WEAK_SIGMA_SHARE, _SIGMA_SHARE),
        )
        shares = np.maximum(shares, shares.T)
        limits = np.minimum(shares * trial.limits_m, settings.max_sigma_rad / 2 * trial.ranges)
        near = trial.uncertainty.range_sigmas <= limits
        near &= trial.sigmas <= _WHOLE_SIGMA_SHARE * trial.limits_m
        return near, trial.turn_sigmas <= _SIGMA_SHARE * settings.max_sigma_rad


def _rivals(best: Fit, other: Fit) -> bool:
    """Whether `other` fits nearly as well with its newest robot somewhere else."""
    if other.cost > best.cost + _WINNING_MARGIN:
        return False
    nearest = int(best.sigmas[:-1, -1].argmin())
    epoch, partner = best.smoother.epochs[-1], best.smoother.epochs[nearest]
    first, second = (
        fit.smoother.frame(partner).inverse().apply(fit.positions[-1]) for fit in (best, other)
    )
    turn, other_turn = (
        fit.smoother.frame(partner).rotation.T @ fit.smoother.frame(epoch).rotation
        for fit in (best, other)
    )
    return bool(
        np.linalg.norm(first - second) > 3 * best.sigmas[nearest, -1]
        or np.linalg.norm(turn - other_turn) > 4 * best.turn_sigmas[nearest, -1]
    )
