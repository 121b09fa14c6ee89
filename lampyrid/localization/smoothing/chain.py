"""Normal equations of states in a chain, where each keyframe touches only the next."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy.linalg import lapack

from lampyrid.geometry import Array


class SingularError(ArithmeticError):
    """The normal equations have lost their positive definiteness to rounding."""


@dataclass(frozen=True, eq=False)
class Factor:
    """The Cholesky factor of a chain's Hessian."""

    band: Array

    def solve(self, right: Array) -> Array:
        """For right sides of shape (..., K, N, 6)."""
        columns = right.reshape(-1, self.band.shape[1]).T
        solved: Array = lapack.dpbtrs(self.band, columns, lower=1)[0]
        return solved.T.reshape(right.shape)

    def last_covariance(self) -> Array:
        """(6N, 6N), of the last keyframe."""
        size = len(self.band) - 6
        corner = np.zeros((1, size, 2 * size + 6))
        _from_diagonal(corner, size + 6)[0] = self.band.T[-size:]
        root: Array = lapack.dtrtri(corner[0, :, :size])[0]
        return root @ root.T


@dataclass(frozen=True, eq=False)
class Chain:
    """Half the Hessian and half the gradient of a cost over K keyframes of N six-vectors."""

    within: Array
    """(K, 6N, 6N): of the terms that touch one keyframe."""
    within_gradient: Array
    links: Array
    """(K − 1, N, 12, 12): of the terms that tie a robot's state to its next."""
    link_gradient: Array

    def factor(self, damping: Array) -> "Factor":
        """`damping` (6N,) joins the first keyframe's diagonal."""
        frames, size, _ = self.within.shape
        rows = np.zeros((frames, size, 2 * size + 6))
        rows[:, :, :size] = self.within
        rows[0, np.arange(size), np.arange(size)] += damping
        _diagonal_blocks(rows[:-1])[...] += self.links[..., :6, :6]
        _diagonal_blocks(rows[1:])[...] += self.links[..., 6:, 6:]
        _diagonal_blocks(rows[:-1, :, size:])[...] = self.links[..., :6, 6:]
        # Each row from its diagonal on is a column of LAPACK's lower band storage.
        band = _from_diagonal(rows, size + 6).reshape(frames * size, -1).T
        factor, failed = lapack.dpbtrf(band, lower=1, overwrite_ab=1)
        if failed or not np.isfinite(factor[0]).all():
            raise SingularError
        return Factor(factor)

    @property
    def gradient(self) -> Array:
        """(K, N, 6)"""
        within = self.within_gradient.reshape(len(self.within), -1, 6)
        return within + spread(self.link_gradient)

    def eliminate(self, count: int) -> tuple[Array, Array]:
        """What the first `count` keyframes say of the next: a Hessian and a gradient."""
        size = self.within.shape[1]
        hessian, gradient = np.zeros((size, size)), np.zeros(size)
        for frame in range(count):
            links, link_gradient = self.links[frame], self.link_gradient[frame]
            blocks = np.zeros((3, size, size))
            _diagonal_blocks(blocks)[...] = links[:, :6, :6], links[:, :6, 6:], links[:, 6:, 6:]
            here, between, there = blocks
            gain = np.linalg.solve(hessian + self.within[frame] + here, between).T
            gradient = gradient + self.within_gradient[frame] + link_gradient[:, :6].ravel()
            hessian, gradient = (
                there - gain @ between,
                link_gradient[:, 6:].ravel() - gain @ gradient,
            )
        return (hessian + hessian.T) / 2, gradient


def spread(links: Array) -> Array:
    """Adds vectors over links, (..., K − 1, N, 12), to the keyframes at their ends."""
    *batch, count, robots, _ = links.shape
    states = np.zeros((*batch, count + 1, robots, 6))
    states[..., :-1, :, :] = links[..., :6]
    states[..., 1:, :, :] += links[..., 6:]
    return states


def _diagonal_blocks(matrices: Array) -> Array:
    """A view (K, N, 6, 6) of the blocks on the diagonals of (K, 6N, 6N or more)."""
    frame, row, column = matrices.strides
    shape = (len(matrices), matrices.shape[1] // 6, 6, 6)
    return as_strided(matrices, shape, (frame, 6 * (row + column), row, column))


def _from_diagonal(matrices: Array, width: int) -> Array:
    frame, row, column = matrices.strides
    return as_strided(matrices, (*matrices.shape[:2], width), (frame, row + column, column))
