"""Where each robot was at each keyframe, and how far its odometry may have drifted meanwhile."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from lampyrid.geometry import Array
from lampyrid.localization.algebra import Mask, headings, lengths, matrices, squares, turn_angles
from lampyrid.localization.measurements.bundles import keyframe_at
from lampyrid.localization.measurements.odometry import Timeline
from lampyrid.settings.localization import EstimatorSettings

_LEAST_RAD2 = 1e-8
"""The least variance of a step's turn. It keeps the normal equations well conditioned."""
_LEAST_M2 = 1e-6
"""Likewise for its shift."""
_STILL_RATE = 0.002
"""In m/s and rad/s. Odometry that shows less is of a robot at rest: no hover is so steady."""
_SIGNIFICANT = 11.0
"""Drift alone passes this χ² of three degrees of freedom about once in a hundred times."""


@dataclass(frozen=True, eq=False)
class Keyframes:
    """Arrays have one row a keyframe and one column an epoch; the last row is the present."""

    first: int
    pivots: Array
    """(K + 1, N, 3): the robot's position in its odometry frame."""
    attitudes: Array
    """(K + 1, N, 3, 3)"""
    turns: Array
    """(K, N): the odometry's change of heading from each row to the next, Δψ."""
    drift: Array
    """(K, N, 6): variances of the frame's turn and shift from each row to the next."""
    tracked: Mask
    """(K − 1, N): whether odometry covers both ends of the step from each keyframe to the next."""
    moving: Array
    """(K − 1, N): 1 where it shows motion, falling to 0 for a robot at rest or with no odometry."""
    travelled_m: Array
    """(N,)"""

    @classmethod
    def of(
        cls,
        timeline: Timeline,
        epochs: list[int],
        first: int,
        settings: EstimatorSettings,
        excess: Array,
    ) -> Self:
        """`excess` multiplies the noise model's variances of (turn, shift).

        The variances are those of "The drift residual" in docs/localization-method.md.
        """
        last = int(keyframe_at(timeline.time, settings.keyframe_s))
        edges = np.minimum(np.arange(first, last + 2) * settings.keyframe_s, timeline.time)
        times = np.append((edges[:-1] + edges[1:]) / 2, timeline.time)[:, None]
        pivots, quaternions, covered = timeline.sample(np.array(epochs), times)
        noise, seconds, tracked = settings.noise, times[1:] - times[:-1], covered[1:] & covered[:-1]
        metres, radians = lengths(pivots[1:] - pivots[:-1]), turn_angles(quaternions)
        moving = np.minimum((metres + radians) / (_STILL_RATE * seconds + 1e-12), 1) ** 2
        seconds = seconds * np.where(tracked, moving, 1)
        yaw = noise.yaw_per_root_s**2 * seconds + noise.yaw_per_root_rad**2 * radians
        shift = noise.position_per_root_s**2 * seconds + noise.position_per_root_m**2 * metres
        drift = np.empty((*metres.shape, 6))
        drift[..., :3], drift[..., 3:] = excess[0] * yaw[..., None], excess[1] * shift[..., None]
        if settings.frames == "yaw":
            drift[..., :2] = (noise.tilt_per_root_s**2 * seconds)[..., None]
            drift[..., 5] *= noise.height_share**2
        drift += [_LEAST_RAD2] * 3 + [_LEAST_M2] * 3
        attitudes = matrices(quaternions)
        turns = headings(attitudes[1:] @ attitudes[:-1].mT)
        return cls(
            first,
            pivots,
            attitudes,
            turns,
            drift,
            tracked[:-1],
            (tracked * moving)[:-1],
            metres.sum(axis=0),
        )

    def jitter(self, positions: Array) -> Array:
        """The part of the robots' relative motion (K, N, 3) that drift alone could explain.

        Estimated paths wobble with the noise, and a wobble looks like the parallax that gives
        distance. Derivatives taken along them would shrink a hovering swarm while growing ever
        surer of its size. So they are taken along the paths less this part, which is whatever
        fails to stand out of the drift at its own frequency.
        """
        if len(positions) < 2:
            return np.zeros(positions.shape)
        known, variances = self.tracked[..., None], self.drift[:-1, :, 3].mean(axis=0)
        steps, weights = (positions[1:] - positions[:-1]) * known, known / variances[:, None]
        # The robots that drift least say best how the whole swarm moved.
        totals = np.maximum(weights.sum(axis=1, keepdims=True), 1e-12)
        shared = (weights * steps).sum(axis=1, keepdims=True) / totals
        cosines, flat = _cosine_basis(len(steps)), (len(steps), -1)
        spectrum = (cosines @ ((steps - shared) * known).reshape(flat)).reshape(steps.shape)
        spectrum[squares(spectrum) > _SIGNIFICANT * (variances - 1 / (1 / variances).sum())] = 0
        steps = (cosines.T @ spectrum.reshape(flat)).reshape(steps.shape) * known
        jitter = np.zeros(positions.shape)
        np.cumsum(steps, axis=0, out=jitter[1:])
        centred: Array = jitter - jitter.mean(axis=0)
        return centred


@lru_cache(maxsize=4)
def _cosine_basis(size: int) -> Array:
    """The orthonormal DCT-II."""
    basis = np.cos(np.pi / size * np.outer(np.arange(size), np.arange(size) + 0.5))
    return basis / lengths(basis)[:, None]
