"""The two-sample residual that both baselines minimise.

Seen from observer i, target j is at qᵢ + d·g = Rᵢⱼ·qⱼ + a constant. Subtracting the sample that
lies `stride` later removes the constant:

    e = Rᵢⱼ·Δqⱼ − Δqᵢ + d·g − d₊·g₊

Each cost here is xᵀ·C·x, with x = [vec Rᵢⱼ; 1] and vec stacking columns. See "The baselines" in
docs/localization-method.md.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solveh_banded

from lampyrid.geometry import Array
from lampyrid.localization.algebra import EYE, rotate

_RIDGE = 1e-12
"""Keeps the distances solvable where a bearing never turns."""


@dataclass(frozen=True, eq=False)
class Edge:
    """One observer's samples of one target, in order of time."""

    observer: int
    target: int
    positions: Array
    """(n, 2, 3): of both, each in its own odometry frame."""
    directions: Array
    stride: int
    """From 1 to half the number of samples."""

    @cached_property
    def _moves(self) -> Array:
        """(n − stride, 3, 10): A, for which A·x = Rᵢⱼ·Δqⱼ − Δqᵢ."""
        own, other = (self.positions[self.stride :] - self.positions[: -self.stride]).swapaxes(0, 1)
        turned = np.einsum("nc,rs->nrcs", other, EYE).reshape(-1, 3, 9)
        return np.concatenate([turned, -own[..., None]], axis=-1)

    @cached_property
    def _distances(self) -> Array:
        """(n, 10): D, for which D·x holds the distances that make ‖e‖ least."""
        stride, count = self.stride, len(self.directions)
        early, late = self.directions[:-stride], self.directions[stride:]
        right, band = np.zeros((count, 10)), np.zeros((2, count))
        right[:-stride] -= rotate(self._moves.mT, early)
        right[stride:] += rotate(self._moves.mT, late)
        band[0, :-stride] += 1
        band[0, stride:] += 1 + _RIDGE
        band[1, :-stride] = -(early * late).sum(axis=1)
        # Samples a stride apart form a chain, and chain by chain the system is tridiagonal.
        order = np.argsort(np.arange(count) % stride, kind="stable")
        distances = np.empty((count, 10))
        distances[order] = solveh_banded(band[:, order], right[order], lower=True)
        return distances

    def marginalised_cost(self) -> Array:
        """C of Σ‖e‖², at the best distances."""
        along = self.directions[..., None] * self._distances[:, None]
        rows = (self._moves + along[: -self.stride] - along[self.stride :]).reshape(-1, 10)
        cost: Array = rows.T @ rows
        return cost

    def coplanarity_cost(self) -> Array:
        """C of Σ((g × g₊)·e)²: the relative step lies in the plane of the two bearings."""
        normals = np.cross(self.directions[: -self.stride], self.directions[self.stride :])
        rows = rotate(self._moves.mT, normals)
        return rows.T @ rows

    def origin(self, rotation: Array) -> Array:
        """Of the target's frame in the observer's, given Rᵢⱼ: the mean of qᵢ + d·g − Rᵢⱼ·qⱼ."""
        distances = self._distances @ np.append(rotation.T, 1)
        seen = self.positions[:, 0] + distances[:, None] * self.directions
        origin: Array = (seen - self.positions[:, 1] @ rotation.T).mean(axis=0)
        return origin
