"""Where each robot was at each keyframe, and how far its odometry may have drifted meanwhile."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from lampyrid.geometry import Array
from lampyrid.localization.algebra import Mask, lengths, squares, turn_angles
from lampyrid.localization.measurements.bundles import keyframe_at
from lampyrid.localization.measurements.odometry import Timeline
from lampyrid.settings.localization import EstimatorSettings

# Variances of a step, which keep the normal equations well conditioned when a drift is zero.
_LEAST_RAD2, _LEAST_M2 = 1e-8, 1e-6
_SIGNIFICANT = 11.0
"""Drift alone passes this χ² of three degrees of freedom about once in a hundred times."""


@dataclass(frozen=True, eq=False)
class Keyframes:
    """Arrays have one row a keyframe and one column an epoch; the last row is the present."""

    pivots: Array
    """(K + 1, N, 3): the robot's position in its odometry frame."""
    covered: Mask
    drift: Array
    """(K, N, 6): variances of the frame's turn and shift from each row to the next."""

    @classmethod
    def of(
        cls,
        timeline: Timeline,
        epochs: list[int],
        first: int,
        settings: EstimatorSettings,
        excess: Array,
    ) -> Self:
        """`excess` multiplies the noise model's variances of (turn, shift)."""
        last = int(keyframe_at(timeline.time, settings.keyframe_s))
        edges = np.minimum(np.arange(first, last + 2) * settings.keyframe_s, timeline.time)
        times = np.append((edges[:-1] + edges[1:]) / 2, timeline.time)[:, None]
        pivots, quaternions, covered = timeline.sample(np.array(epochs), times)
        noise, seconds = settings.noise, np.diff(times, axis=0)
        metres, radians = lengths(np.diff(pivots, axis=0)), turn_angles(quaternions)
        yaw = noise.yaw_per_root_s**2 * seconds + noise.yaw_per_root_rad**2 * radians
        shift = noise.position_per_root_s**2 * seconds + noise.position_per_root_m**2 * metres
        yaw, shift = excess[0] * yaw, excess[1] * shift
        drift = np.stack([yaw, yaw, yaw, shift, shift, shift], axis=-1)
        if settings.frames == "yaw":
            drift[..., :2] = (noise.tilt_per_root_s**2 * seconds)[..., None]
            drift[..., 5] *= noise.height_share**2
        return cls(pivots, covered, drift + np.repeat([_LEAST_RAD2, _LEAST_M2], 3))

    def jitter(self, positions: Array) -> Array:
        """The part of the robots' relative motion (K, N, 3) that drift alone could explain.

        Estimated paths wobble with the noise, and a wobble looks like the parallax that gives
        distance. Derivatives taken along them would shrink a hovering swarm while growing ever
        surer of its size. So they are taken along the paths less this part, which is whatever
        fails to stand out of the drift at its own frequency.
        """
        if len(positions) < 2:
            return np.zeros(positions.shape)
        count = positions.shape[1]
        known = (self.covered[:-2] & self.covered[1:-1])[..., None]
        steps = np.diff(positions, axis=0) * known
        shared = steps.sum(axis=1, keepdims=True) / np.maximum(known.sum(axis=1, keepdims=True), 1)
        cosines = _cosine_basis(len(steps))
        spectrum = np.tensordot(cosines, (steps - shared) * known, 1)
        own = self.drift[:-1, :, 3].mean(axis=0)
        floor = own * (1 - 2 / count) + own.mean() / count
        spectrum[squares(spectrum) > _SIGNIFICANT * floor] = 0
        jitter = np.zeros(positions.shape)
        np.cumsum(np.tensordot(cosines.T, spectrum, 1) * known, axis=0, out=jitter[1:])
        centred: Array = jitter - jitter.mean(axis=0)
        return centred


def _cosine_basis(size: int) -> Array:
    """The orthonormal DCT-II."""
    basis = np.cos(np.pi / size * np.outer(np.arange(size), np.arange(size) + 0.5))
    return basis / lengths(basis)[:, None]
