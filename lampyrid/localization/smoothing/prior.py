"""What the keyframes that have left the smoother say of its first one."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from lampyrid.geometry import Array
from lampyrid.localization.algebra import Mask, log, rotate, skew

_FLAT = 1e-6


@dataclass(frozen=True, eq=False)
class Prior:
    """A quadratic in each frame's twist away from `rotations` and `translations`.

    Every twist is taken about the same point, `centre`. A motion of the whole swarm is then the
    same direction wherever the estimate moves to, and relinearising cannot make it look observed.
    """

    rotations: Array
    translations: Array
    centre: Array
    hessian: Array
    gradient: Array

    @classmethod
    def about(
        cls, rotations: Array, translations: Array, pivots: Array, hessian: Array, gradient: Array
    ) -> Self:
        """From a quadratic in turns about each robot's own pivot, given in the common frame."""
        centre = pivots.mean(axis=0)
        change = _moved(centre - pivots)
        return cls(rotations, translations, centre, change.T @ hessian @ change, gradient @ change)

    def linearised(
        self, rotations: Array, translations: Array, pivots: Array
    ) -> tuple[Array, Array]:
        turns = rotations @ self.rotations.mT
        angles = log(turns)
        shifts = rotate(turns, self.centre - self.translations) + translations - self.centre
        crossed = skew(angles)
        shifts += rotate(crossed @ crossed / 12 - crossed / 2, shifts)
        twists = np.concatenate([angles, shifts], axis=1).ravel()
        change = _moved(pivots - self.centre)
        return change.T @ self.hessian @ change, (self.gradient + self.hessian @ twists) @ change

    def extended(self, rotations: Array, translations: Array) -> Self:
        """With more frames, of which it says nothing."""
        return replace(
            self,
            rotations=np.concatenate([self.rotations, rotations]),
            translations=np.concatenate([self.translations, translations]),
            hessian=np.pad(self.hessian, (0, 6 * len(rotations))),
            gradient=np.pad(self.gradient, (0, 6 * len(rotations))),
        )

    def only(self, kept: Mask) -> Self:
        """With the other frames marginalised out."""
        stay = np.repeat(kept, 6)
        between = self.hessian[~stay][:, stay]
        leaving = self.hessian[~stay][:, ~stay]
        gain = np.linalg.solve(leaving + _FLAT * np.eye(len(leaving)), between).T
        return replace(
            self,
            rotations=self.rotations[kept],
            translations=self.translations[kept],
            hessian=self.hessian[stay][:, stay] - gain @ between,
            gradient=self.gradient[stay] - gain @ self.gradient[~stay],
        )


def _moved(offsets: Array) -> Array:
    """Takes twists about points to the same twists about those points less `offsets`."""
    count = len(offsets)
    change = np.eye(6 * count).reshape(count, 6, count, 6)
    change[np.arange(count), 3:, np.arange(count), :3] = skew(offsets)
    return change.reshape(6 * count, -1)
