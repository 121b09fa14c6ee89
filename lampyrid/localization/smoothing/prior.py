"""What the keyframes that have left the smoother say of its first one, and of the hardware.

The cost is 2·gᵀx + xᵀHx, where x holds each frame's twist and each parameter's change since the
prior was made. See "The prior" in docs/localization-method.md.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from lampyrid.geometry import Array
from lampyrid.localization.algebra import Mask, log, rotate, skew

_FLAT = 1e-6
"""Information that stands in for none, so that an unknown that nothing constrains can leave."""


@dataclass(frozen=True, eq=False)
class Prior:
    """A quadratic about `rotations`, `translations` and the hardware's `values`, in that order.

    Every twist is taken about the same point, `centre`. A motion of the whole swarm is then the
    same direction wherever the estimate moves to, and relinearising cannot make it look observed.
    """

    rotations: Array
    translations: Array
    values: Array
    centre: Array
    hessian: Array
    gradient: Array

    @classmethod
    def about(
        cls,
        point: tuple[Array, Array, Array],
        pivots: Array,
        hessian: Array,
        gradient: Array,
    ) -> Self:
        """From a quadratic in turns about each robot's own pivot, given in the common frame."""
        centre = pivots.mean(axis=0)
        change = _moved(centre - pivots, len(gradient))
        return cls(*point, centre, change.T @ hessian @ change, gradient @ change)

    def linearised(self, point: tuple[Array, Array, Array], pivots: Array) -> tuple[Array, Array]:
        rotations, translations, values = point
        turns = rotations @ self.rotations.mT
        angles, changes = log(turns), values - self.values
        shifts = rotate(turns, self.centre - self.translations) + translations - self.centre
        crossed = skew(angles)
        shifts += rotate(crossed @ crossed / 12 - crossed / 2, shifts)
        twists = np.append(np.concatenate([angles, shifts], axis=1), changes)
        change = _moved(pivots - self.centre, len(twists))
        return change.T @ self.hessian @ change, (self.gradient + self.hessian @ twists) @ change

    def with_frames(self, rotations: Array, translations: Array) -> Self:
        """With more frames, of which it says nothing."""
        places = np.full(6 * len(rotations), 6 * len(self.rotations))
        return replace(
            self,
            rotations=np.concatenate([self.rotations, rotations]),
            translations=np.concatenate([self.translations, translations]),
            hessian=np.insert(np.insert(self.hessian, places, 0, axis=0), places, 0, axis=1),
            gradient=np.insert(self.gradient, places, 0),
        )

    def with_parameters(self, means: Array, sigmas: Array) -> Self:
        hessian = np.pad(self.hessian, (0, len(means)))
        new = np.arange(len(self.hessian), len(hessian))
        hessian[new, new] = sigmas**-2
        gradient = np.pad(self.gradient, (0, len(means)))
        return replace(
            self, values=np.append(self.values, means), hessian=hessian, gradient=gradient
        )

    def only(self, frames: Mask, parameters: Mask) -> Self:
        """With the others marginalised out."""
        stay = np.append(np.repeat(frames, 6), parameters)
        between = self.hessian[~stay][:, stay]
        leaving = self.hessian[~stay][:, ~stay]
        gain = np.linalg.solve(leaving + _FLAT * np.eye(len(leaving)), between).T
        return replace(
            self,
            rotations=self.rotations[frames],
            translations=self.translations[frames],
            values=self.values[parameters],
            hessian=self.hessian[stay][:, stay] - gain @ between,
            gradient=self.gradient[stay] - gain @ self.gradient[~stay],
        )


def aged(
    hessian: Array, gradient: Array, values: Array, sigmas: Array, share: float
) -> tuple[Array, Array]:
    """A quadratic whose last unknowns, the parameters, have had time to change.

    Each takes a random step of variance `share`·σ², and gains a cost of `share`·(value / σ)². The
    two balance at a variance of σ², so what nothing observes stays as uncertain as it began.
    """
    own = np.arange(len(gradient) - len(values), len(gradient))
    rows = hessian[own]
    gain = np.linalg.solve(rows[:, own] + np.diag(1 / (share * sigmas**2)), rows).T
    hessian, gradient = hessian - gain @ rows, gradient - gain @ gradient[own]
    hessian[own, own] += share / sigmas**2
    gradient[own] += share / sigmas**2 * values
    return hessian, gradient


def _moved(offsets: Array, size: int) -> Array:
    """Takes twists about points to the same twists about those points less `offsets`."""
    change, starts = np.eye(size), 6 * np.arange(len(offsets))[:, None]
    turns = starts + np.arange(3)
    change[turns[..., None] + 3, turns[:, None]] = skew(offsets)
    return change
