"""The refinement: a fixed-lag smoother over the frames of a group of epochs.

Each frame takes a random walk from keyframe to keyframe, and every bundle pulls on it through a
robust loss. A step turns a frame about its robot's position and then shifts it, both in the
smoother's own common frame: the six-vector (turn, shift).
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from lampyrid.degeneration import Indices
from lampyrid.geometry import Array, Pose
from lampyrid.localization.algebra import (
    EYE,
    Mask,
    exp,
    lengths,
    log,
    outer,
    rotate,
    skew,
    squares,
    unit,
)
from lampyrid.localization.bundles import Bundles
from lampyrid.localization.chain import Chain
from lampyrid.localization.keyframes import Keyframes
from lampyrid.localization.mutual import places_in
from lampyrid.localization.odometry import Timeline
from lampyrid.localization.prior import Prior
from lampyrid.settings.localization import EstimatorSettings

LOSS_WIDTH = 25.0
"""The squared residual, in variances, at which the Geman-McClure weight falls to a quarter."""

_NEAREST_M = 0.1
_FREE, _PINNED = 1e-3, 1e8
_SETTLED_M = 0.02
_LONGEST_TURN_RAD, _LONGEST_SHIFT_M = 0.5, 2.0
_LEAST_TILT_RAD = 1e-3


@dataclass(frozen=True, eq=False)
class Smoother:
    """The frames of `epochs` at each keyframe from `first` on: (K, N, 3, 3) and (K, N, 3)."""

    settings: EstimatorSettings
    epochs: list[int]
    first: int
    rotations: Array
    translations: Array
    prior: Prior
    fresh: Mask
    """The epochs that the prior does not cover yet."""

    @classmethod
    def empty(cls, settings: EstimatorSettings, first: int, last: int) -> Self:
        rotations, translations = np.empty((last - first + 1, 0, 3, 3)), np.empty((1, 0, 3))
        prior = Prior(rotations[0], translations[0], np.zeros(3), np.empty((0, 0)), np.empty(0))
        return cls(settings, [], first, rotations, rotations[..., 0], prior, np.empty(0, bool))

    def frame(self, epoch: int, keyframe: int = -1) -> Pose:
        place = self.epochs.index(epoch)
        return Pose(self.rotations[keyframe, place], self.translations[keyframe, place])

    def joined(self, frames: dict[int, Pose]) -> Self:
        rotations = np.array([frame.rotation for frame in frames.values()])
        translations = np.array([frame.translation for frame in frames.values()])
        count = len(self.rotations)
        return replace(
            self,
            epochs=[*self.epochs, *frames],
            rotations=np.hstack([self.rotations, np.tile(rotations, (count, 1, 1, 1))]),
            translations=np.hstack([self.translations, np.tile(translations, (count, 1, 1))]),
            prior=self.prior.extended(rotations, translations),
            fresh=np.append(self.fresh, [True] * len(frames)),
        )

    def only(self, epochs: list[int]) -> Self:
        kept = np.array([epoch in epochs for epoch in self.epochs], dtype=bool)
        if kept.all():
            return self
        return replace(
            self,
            epochs=[epoch for epoch in self.epochs if epoch in epochs],
            rotations=self.rotations[:, kept],
            translations=self.translations[:, kept],
            prior=self.prior.only(kept),
            fresh=self.fresh[kept],
        )

    def until(self, last: int) -> Self:
        """New keyframes start where the newest is."""
        rows = np.minimum(np.arange(last - self.first + 1), len(self.rotations) - 1)
        return replace(self, rotations=self.rotations[rows], translations=self.translations[rows])


@dataclass(frozen=True, eq=False)
class Fit:
    """A smoother after its iterations. Arrays over epochs follow `smoother.epochs`."""

    smoother: Smoother
    bundles: Bundles
    """Those between the smoother's epochs."""
    ends: Indices
    """The places of each bundle's ends among the epochs."""
    misses: Array
    """Each bundle's squared residual in variances: 2 on average, for a good one."""
    strain: Array
    """(N,): the sum of the squared steps of each frame, in variances of its drift."""
    paths: Array
    """(K, N, 3): where the robots were at each keyframe."""
    positions: Array
    """(N, 3): where the robots are now."""
    covariances: Array
    """(N, N, 3, 3): of where robot j is now, as seen from robot i."""
    turn_sigmas: Array
    """(N, N): the root of the trace of the covariance of their relative rotation."""
    settled: bool
    trimmed: Smoother
    """The smoother to go on with, its oldest keyframes folded into the prior."""

    @property
    def sigmas(self) -> Array:
        return np.sqrt(np.abs(np.einsum("ijaa->ij", self.covariances)))

    @property
    def cost(self) -> float:
        return float((self.misses / (1 + self.misses / LOSS_WIDTH)).sum() + self.strain.sum())


def refine(
    smoother: Smoother,
    bundles: Bundles,
    timeline: Timeline,
    doubt_rad: Array,
    iterations: int,
) -> Fit:
    """Gauss-Newton steps, until one is short.

    `doubt_rad` says how far off each bundle may be at the start for no fault of its own. The loss
    is that much wider at first, and narrows with each step.
    """
    ends = places_in(smoother.epochs, bundles.ends)
    inside = (ends >= 0).all(axis=1) & (bundles.keyframes >= smoother.first)
    keyframes = Keyframes.of(timeline, smoother.epochs, smoother.first, smoother.settings)
    problem = _Problem(smoother, keyframes, bundles[inside], ends[inside])
    doubts = doubt_rad[inside] ** 2
    for _ in range(iterations):
        point = _Point(problem, smoother)
        chain = point.linearised(doubts)
        step, covariance = chain.solve(problem.damping)
        turn, shift = np.abs(step).reshape(-1, 2, 3).max(axis=(0, 2))
        step /= max(1, turn / _LONGEST_TURN_RAD, shift / _LONGEST_SHIFT_M)
        smoother = point.stepped(step)
        settled = max(shift, 3 * turn) < _SETTLED_M
        if settled and (doubts <= 2 * point.variances).all():
            break
        doubts = doubts / (100 if settled else 6)
    final = _Point(problem, smoother)
    positions, covariances, turn_sigmas = point.uncertainty(covariance)
    return Fit(
        smoother,
        problem.bundles,
        problem.ends,
        squares(final.errors) / final.variances,
        (final.slips**2 / keyframes.drift[:-1]).sum(axis=(0, 2)),
        final.pivots,
        positions + final.pivots[-1] - point.pivots[-1],
        covariances,
        turn_sigmas,
        bool(settled),
        point.trimmed(chain, smoother),
    )


def offset_jacobians(to_observer: Array, to_target: Array) -> Array:
    """(..., 3, 12): how the steps of both frames move a target as its observer sees it.

    The arguments lead to the target from the pivots of the observer and of the target.
    """
    jacobians = np.empty((*to_observer.shape, 12))
    jacobians[..., :3], jacobians[..., 3:6] = skew(to_observer), -EYE
    jacobians[..., 6:9], jacobians[..., 9:] = skew(-to_target), EYE
    return jacobians


class _Problem:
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


class _Point:
    """The residuals at one value of the frames, and their derivatives."""

    def __init__(self, problem: _Problem, smoother: Smoother) -> None:
        self._problem, self._smoother = problem, smoother
        rotations, own = smoother.rotations, problem.keyframes.pivots[:-1]
        self.pivots = rotate(rotations, own) + smoother.translations
        turned = rotations.reshape(-1, 3, 3)[problem.states]
        self._levers = rotate(turned, problem.levers)
        ends = self.pivots.reshape(-1, 3)[problem.states] + self._levers
        offsets = ends[:, 1] - ends[:, 0]
        self.errors = unit(offsets) - rotate(turned[:, 0], problem.bundles.directions)
        ranges = np.maximum(squares(offsets), _NEAREST_M**2)
        self.variances = problem.turn_variances + problem.shift_variances / ranges
        travelled = rotate(rotations[1:] + rotations[:-1], np.diff(own, axis=0)) / 2
        turns = log(rotations[1:] @ rotations[:-1].mT)
        self.slips = np.concatenate([turns, np.diff(self.pivots, axis=0) - travelled], axis=-1)
        self._steady = self.pivots

    def linearised(self, doubts: Array) -> Chain:
        problem, smoother = self._problem, self._smoother
        self._steady = self.pivots - problem.keyframes.jitter(self.pivots)
        within, gradient = self._bearing_terms(doubts)
        hessian, pull = smoother.prior.linearised(
            smoother.rotations[0], smoother.translations[0], self._steady[0]
        )
        within[0] += hessian
        gradient[0] += pull
        if smoother.settings.frames == "yaw":
            self._add_level_terms(within, gradient)
        half = np.diff(self._steady, axis=0) / 2
        jacobians = np.zeros((*half.shape[:2], 6, 12))
        jacobians[..., :3, :3], jacobians[..., :3, 6:9] = -EYE, EYE
        jacobians[..., 3:, :] = offset_jacobians(half, -half)
        weighted = jacobians.mT / problem.keyframes.drift[:-1, :, None, :]
        return Chain(within, gradient, weighted @ jacobians, rotate(weighted, self.slips))

    def stepped(self, step: Array) -> Smoother:
        smoother = self._smoother
        rotations = exp(step[..., :3]) @ smoother.rotations
        # The step was found for a turn about the steady position.
        pivots = (
            self.pivots + step[..., 3:] + rotate(skew(step[..., :3]), self.pivots - self._steady)
        )
        translations = pivots - rotate(rotations, self._problem.keyframes.pivots[:-1])
        return replace(smoother, rotations=rotations, translations=translations)

    def uncertainty(self, covariance: Array) -> tuple[Array, Array, Array]:
        """The last three arrays of a `Fit`, from the newest keyframe's covariance."""
        keyframes, count = self._problem.keyframes, len(self._smoother.epochs)
        # The frames have drifted since the middle of the keyframe.
        covariance = covariance + np.diag(keyframes.drift[-1].ravel())
        levers = rotate(self._smoother.rotations[-1], keyframes.pivots[-1] - keyframes.pivots[-2])
        pivots = self._steady[-1]
        jacobians = offset_jacobians(pivots + levers - pivots[:, None], levers)
        columns = np.empty((count, count, 12), dtype=np.int64)
        own = np.arange(6 * count).reshape(count, 6)
        columns[..., :6], columns[..., 6:] = own[:, None], own
        joint = covariance[columns[..., None], columns[..., None, :]]
        turns = joint[..., :3, :3] + joint[..., 6:9, 6:9] - 2 * joint[..., :3, 6:9]
        covariances = jacobians @ joint @ jacobians.mT
        covariances[np.arange(count), np.arange(count)] = 0
        turn_sigmas = np.sqrt(np.abs(np.einsum("ijaa->ij", turns)))
        return self.pivots[-1] + levers, covariances, turn_sigmas

    def trimmed(self, chain: Chain, stepped: Smoother) -> Smoother:
        here, settings = self._smoother, stepped.settings
        old = len(here.rotations) - round(settings.span_s / settings.keyframe_s)
        if old <= 0:
            return stepped
        frames = here.rotations[old], here.translations[old]
        return replace(
            stepped,
            first=stepped.first + old,
            rotations=stepped.rotations[old:],
            translations=stepped.translations[old:],
            prior=Prior.about(*frames, self._steady[old], *chain.eliminate(old)),
            fresh=np.zeros(len(stepped.epochs), dtype=bool),
        )

    def _bearing_terms(self, doubts: Array) -> tuple[Array, Array]:
        problem = self._problem
        pivots = self._steady.reshape(-1, 3)[problem.states]
        to_target = pivots[:, 1] + self._levers[:, 1] - pivots[:, 0]
        offsets = to_target - self._levers[:, 0]
        ranges = lengths(offsets)[:, None]
        lines = offsets / ranges
        across = (EYE - outer(lines, lines)) / np.maximum(ranges, _NEAREST_M)[..., None]
        jacobians = across @ offset_jacobians(to_target, self._levers[:, 1])
        misses = squares(self.errors) / (self.variances + doubts)
        weights = (1 + misses / LOSS_WIDTH) ** -2 / self.variances
        weighted = jacobians.mT * weights[:, None, None]
        frames, size = len(self.pivots), 2 * self.pivots[0].size
        within = np.bincount(
            problem.hessian_places, (weighted @ jacobians).ravel(), frames * size**2
        )
        pulls = rotate(weighted, self.errors).ravel()
        gradient = np.bincount(problem.gradient_places, pulls, frames * size)
        return (
            within.astype(float, copy=False).reshape(frames, size, size),
            gradient.astype(float, copy=False).reshape(frames, size),
        )

    def _add_level_terms(self, within: Array, gradient: Array) -> None:
        """Tilt starts within `tilt_rad`, and a weak pull at each keyframe keeps it there."""
        smoother = self._smoother
        variance = max(smoother.settings.noise.tilt_rad, _LEAST_TILT_RAD) ** 2
        weights = np.minimum(self._problem.keyframes.drift[..., 0] / (4 * variance), 1) / variance
        weights[0] += smoother.fresh / variance
        ups = smoother.rotations[..., 2]
        for axis, tilt in enumerate((-ups[..., 1], ups[..., 0])):
            places = np.arange(axis, within.shape[1], 6)
            within[:, places, places] += weights
            gradient[:, places] += weights * tilt
