"""Normal equations of states in a chain, where each keyframe touches only the next."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy.linalg import lapack

from lampyrid.geometry import Array


class SingularError(ArithmeticError):
    """The normal equations have lost their positive definiteness to rounding."""


@dataclass(frozen=True, eq=False)
class Chain:
    """Half the Hessian and half the gradient of a cost over K keyframes of N six-vectors."""

    within: Array
    """(K, 6N, 6N): of the terms that touch one keyframe."""
    within_gradient: Array
    links: Array
    """(K − 1, N, 12, 12): of the terms that tie a robot's state to its next."""
    link_gradient: Array

    def solve(self, damping: Array) -> tuple[Array, Array]:
        """The Newton step (K, N, 6), and the last keyframe's covariance (6N, 6N).

        `damping` (6N,) joins the first keyframe's diagonal.
        """
        frames, size, _ = self.within.shape
        rows = np.zeros((frames, size, 2 * size + 6))
        rows[:, :, :size] = self.within
        rows[0, np.arange(size), np.arange(size)] += damping
        _diagonal_blocks(rows[:-1])[...] += self.links[..., :6, :6]
        _diagonal_blocks(rows[1:])[...] += self.links[..., 6:, 6:]
        _diagonal_blocks(rows[:-1, :, size:])[...] = self.links[..., :6, 6:]
        gradient = self.within_gradient.reshape(frames, -1, 6).copy()
        gradient[:-1] += self.link_gradient[..., :6]
        gradient[1:] += self.link_gradient[..., 6:]

        # Each row from its diagonal on is a column of LAPACK's lower band storage.
        band = _from_diagonal(rows, size + 6).reshape(frames * size, -1).T
        factor, step, failed = lapack.dpbsv(band, -gradient.reshape(-1, 1), lower=1, overwrite_ab=1)
        if failed or not np.isfinite(step).all():
            raise SingularError
        corner = np.zeros((1, size, 2 * size + 6))
        _from_diagonal(corner, size + 6)[0] = factor.T[-size:]
        root, _ = lapack.dtrtri(corner[0, :, :size])
        return step.reshape(gradient.shape), root @ root.T

    def eliminate(self, count: int) -> tuple[Array, Array]:
        """What the first `count` keyframes say of the next: a Hessian and a gradient."""
        size = self.within.shape[1]
        hessian, gradient = np.zeros((size, size)), np.zeros(size)
        for frame in range(count):
            links, pulls = self.links[frame], self.link_gradient[frame]
            blocks = np.zeros((3, size, size))
            _diagonal_blocks(blocks)[...] = links[:, :6, :6], links[:, :6, 6:], links[:, 6:, 6:]
            here, between, there = blocks
            gain = np.linalg.solve(hessian + self.within[frame] + here, between).T
            gradient = gradient + self.within_gradient[frame] + pulls[:, :6].ravel()
            hessian, gradient = there - gain @ between, pulls[:, 6:].ravel() - gain @ gradient
        return (hessian + hessian.T) / 2, gradient


def _diagonal_blocks(matrices: Array) -> Array:
    """A view (K, N, 6, 6) of the blocks on the diagonals of (K, 6N, 6N or more)."""
    frame, row, column = matrices.strides
    shape = (len(matrices), matrices.shape[1] // 6, 6, 6)
    return as_strided(matrices, shape, (frame, 6 * (row + column), row, column))


def _from_diagonal(matrices: Array, width: int) -> Array:
    frame, row, column = matrices.strides
    return as_strided(matrices, (*matrices.shape[:2], width), (frame, row + column, column))
