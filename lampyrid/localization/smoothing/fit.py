"""A smoother after its iterations, and how well it knows where the robots are."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lampyrid.degeneration import Indices
from lampyrid.geometry import Array, Pose
from lampyrid.localization.algebra import exp, lengths, outer, rotate, unit
from lampyrid.localization.calibration import Calibration
from lampyrid.localization.measurements.bundles import Bundles
from lampyrid.localization.smoothing.chain import Factor
from lampyrid.localization.smoothing.factors import Linearisation, loss, offset_jacobians
from lampyrid.localization.smoothing.shrinkage import shrinkage
from lampyrid.localization.smoothing.smoother import Smoother


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Of robot j now, as seen from robot i. See "The covariance" in docs/localization-method.md."""

    covariances: Array
    """(N, N, 3, 3): of its position."""
    sigmas: Array
    """(N, N): the root of that trace, without the error in scale that all robots share.

    No motion can reduce that error, so the limits leave it out.
    """
    range_sigmas: Array
    """(N, N): the part of that along the line between them."""
    turn_sigmas: Array
    """(N, N): the root of the trace of the covariance of their relative rotation."""
    parameters: Array
    """(P, P): the covariance of the hardware's parameters."""
    with_parameters: Array
    """(N, 6, P): between the newest frames and those."""
    swarm_scale: float
    """The sigma of the error in scale that all robots share. `parameters` leaves it out."""

    @classmethod
    def of(cls, linear: Linearisation, factor: Factor) -> "Uncertainty":
        smoother, problem = linear.at.smoother, linear.at.problem
        keyframes, count, pivots = problem.keyframes, len(smoother.epochs), linear.pivots[-1]
        covariance, between = factor.last_covariance()
        # The frames have drifted since the middle of the keyframe.
        covariance += np.diag(keyframes.drift[-1].ravel())
        arms = rotate(smoother.rotations[-1], keyframes.pivots[-1] - keyframes.pivots[-2])
        offsets = pivots + arms - pivots[:, None]
        jacobians = offset_jacobians(offsets, arms)
        columns = np.empty((count, count, 12), dtype=np.int64)
        own = np.arange(6 * count).reshape(count, 6)
        columns[..., :6], columns[..., 6:] = own[:, None], own
        joint = covariance[columns[..., None], columns[..., None, :]]
        turns = joint[..., :3, :3] + joint[..., 6:9, 6:9] - 2 * joint[..., :3, 6:9]
        covariances = jacobians @ joint @ jacobians.mT
        noise, offsets = smoother.settings.noise, offsets - arms[:, None]
        covariances[np.arange(count), np.arange(count)] = 0
        offsets[np.arange(count), np.arange(count)] = 0
        swarm_scale = math.hypot(
            noise.shared_scale, noise.scale * np.linalg.norm(problem.scale_weights)
        )
        lines = unit(offsets)
        return cls(
            covariances + swarm_scale**2 * outer(offsets, offsets),
            np.sqrt(np.abs(np.einsum("ijaa->ij", covariances))),
            np.sqrt(np.abs(np.vecdot(lines, rotate(covariances, lines)))),
            np.sqrt(np.abs(np.einsum("ijaa->ij", turns))),
            factor.parameter_covariance,
            between.reshape(count, 6, -1),
            swarm_scale,
        )


@dataclass(frozen=True, eq=False)
class Fit:
    """Arrays over epochs follow `smoother.epochs`."""

    smoother: Smoother
    bundles: Bundles
    """Those between the smoother's epochs. Their directions are calibrated, and run from body to
    body in the frames that `rotations` turns."""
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
    rotations: Array
    """(K, N, 3, 3): of the calibrated odometry at each keyframe."""
    paths: Array
    """(K, N, 3): where the robots were at each keyframe."""
    positions: Array
    """(N, 3): where they are now."""
    frames: tuple[Array, Array]
    """The rotations and translations of their odometry frames now."""
    uncertainty: Uncertainty
    settled: bool
    trimmed: Smoother
    """The smoother to go on with, its oldest keyframes folded into the prior."""

    @property
    def sigmas(self) -> Array:
        return self.uncertainty.sigmas

    @property
    def turn_sigmas(self) -> Array:
        return self.uncertainty.turn_sigmas

    @cached_property
    def ranges(self) -> Array:
        return lengths(self.positions - self.positions[:, None])

    @cached_property
    def limits_m(self) -> Array:
        """(N, N): the largest of `sigmas` with which a robot is placed."""
        settings = self.smoother.settings
        limits: Array = settings.max_sigma_m * np.maximum(self.ranges / settings.near_range_m, 1)
        return limits

    @property
    def cost(self) -> float:
        return float(loss(self.misses).sum() + self.drift_cost.sum())

    def calibrations(self) -> dict[int, Calibration]:
        known, noise = self.uncertainty, self.smoother.settings.noise
        return self.smoother.hardware.calibrations(
            known.parameters.diagonal(), known.swarm_scale, noise
        )

    def reported_frames(self) -> list[Pose]:
        """`frames`, moved to allow for hardware that is better than the noise model's."""
        known, smoother = self.uncertainty, self.smoother
        steps = known.with_parameters @ shrinkage(
            smoother.hardware, known.parameters, smoother.settings.noise
        )
        turns, pivots = exp(steps[:, :3]), self.paths[-1]
        rotations, translations = self.frames
        translations = rotate(turns, translations - pivots) + pivots + steps[:, 3:]
        return list(map(Pose, turns @ rotations, translations))
