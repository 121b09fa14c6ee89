"""Where a drifting odometry frame lay at each time, judged with the later estimates too."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from lampyrid.geometry import Array, Pose
from lampyrid.localization.algebra import nearest_rotation

# Odometry drifts far faster in position than in heading, while an error of heading grows with
# the distance of what was mapped. So headings are averaged over a longer time.
POSITION_MEMORY_S = 1.0
TURN_MEMORY_S = 15.0

_LEAST_SIGMA_M = 0.02  # Added to each sigma, so that one of zero does not take all the weight.
_JUMP_M = 1.0  # A larger step between estimates is a jump, and no mean reaches across it.
_JUMP = 0.3  # The same for a turn, as a distance between rotation matrices: some 12 degrees.


@dataclass(frozen=True)
class FrameHistory:
    """Takes one odometry frame to the common one, at each of `times`."""

    times: Array
    rotations: Array
    translations: Array

    @classmethod
    def fixed(cls, frame: Pose) -> Self:
        return cls(np.zeros(1), frame.rotation[None], frame.translation[None])

    def at(self, times: Array) -> tuple[Array, Array]:
        """The rotations and translations nearest in time."""
        nearest = np.searchsorted((self.times[1:] + self.times[:-1]) / 2, times)
        return self.rotations[nearest], self.translations[nearest]

    def frame(self, time: float) -> Pose:
        rotations, translations = self.at(np.array([time]))
        return Pose(rotations[0], translations[0])

    def smoothed(self, positions: Array, sigmas_m: Array) -> "FrameHistory":
        """`positions` are the drone's, in the odometry frame: there an estimate is at its best."""
        frames = np.concatenate([self.rotations, self.translations[..., None]], axis=2)
        points = np.column_stack([positions, np.ones(len(positions))])[..., None]
        steps = np.diff(frames, axis=0)
        jumps = np.linalg.norm(steps @ points[1:], axis=(1, 2)) > _JUMP_M
        jumps |= np.linalg.norm(steps[..., :3], axis=(1, 2)) > _JUMP
        gaps_s = np.where(jumps, np.inf, np.diff(self.times))
        weights = 1 / (np.square(sigmas_m) + _LEAST_SIGMA_M**2)
        places = _mean(frames, weights, np.exp(-gaps_s / POSITION_MEMORY_S)) @ points
        rotations = nearest_rotation(
            _mean(self.rotations, weights, np.exp(-gaps_s / TURN_MEMORY_S))
        )
        return FrameHistory(self.times, rotations, (places - rotations @ points[:, :3])[..., 0])


def _mean(values: Array, weights: Array, decays: Array) -> Array:
    """At each row, of all rows, with weights that fall by `decays` from one row to the next."""
    terms = weights[:, None] * np.column_stack([values.reshape(len(values), -1), 0 * weights + 1])
    before, after = terms.copy(), terms.copy()
    for row, decay in enumerate(decays):
        before[row + 1] += decay * before[row]
        after[-row - 2] += decays[-row - 1] * after[-row - 1]
    sums = before + after - terms
    return np.asarray(sums[:, :-1] / sums[:, -1:]).reshape(values.shape)
