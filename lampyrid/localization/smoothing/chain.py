"""Normal equations of a chain of keyframes, bordered by parameters that all keyframes share.

Each keyframe has S = 6N unknowns and touches only the next one and the P shared parameters. So a
block Cholesky factorisation takes time linear in the number of keyframes, K. See "Solving" in
docs/localization-method.md.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy.linalg import blas, lapack

from lampyrid.degeneration import Indices
from lampyrid.geometry import Array


class SingularError(ArithmeticError):
    """The normal equations have lost their positive definiteness to rounding."""


@dataclass(frozen=True, eq=False)
class Chain:
    """Half the Hessian of a cost, with half its gradient as one more column."""

    within: Array
    """(K, S, S + P + 1): the frames' rows, of the terms that touch one keyframe."""
    shared: Array
    """(K, P, P + 1): the parameters' rows, of the same terms."""
    links: Array
    """(K − 1, N, 14, 15): of the terms that tie a frame to its next and to two parameters."""
    link_parameters: Indices
    """(N, 2): which two those are, or −1."""

    def factor(self, damping: Array, probes: Array) -> "Factor":
        """`damping` (S,) joins the last keyframe's diagonal, and so never reaches a prior.

        `probes` (K, S, M) are further right sides, for which the parameters are held.
        """
        count, size, width = self.within.shape
        spread = np.eye(width - size)[self.link_parameters]
        spread[..., -1] = 0
        # Takes a link's last three columns to those of the parameters and the gradient.
        spread = np.concatenate([spread, np.eye(width - size)[[[-1]] * len(spread)]], axis=1)
        borders = self.links[..., 12:] @ spread
        ahead = borders[:, :, 6:12].reshape(count - 1, size, width - size)
        rows = np.concatenate([self.within, probes], axis=-1)
        _diagonal_blocks(rows[:-1])[...] += self.links[..., :6, :6]
        _diagonal_blocks(rows[1:])[...] += self.links[..., 6:12, 6:12]
        rows[:-1, :, size:width] += borders[:, :, :6].reshape(ahead.shape)
        rows[1:, :, size:width] += ahead
        rows[-1, np.arange(size), np.arange(size)] += damping
        onward = np.zeros((count, size, size))
        _diagonal_blocks(onward[:-1])[...] = self.links[..., :6, 6:12]
        roots = []
        for keyframe, row in enumerate(rows):
            if keyframe:
                # In place: row −= Wᵀ·[W | Y], with [W | Y] the row before.
                before = rows[keyframe - 1].T
                blas.dgemm(-1.0, before, before[:size], 1.0, row.T, trans_b=1, overwrite_c=1)
            roots.append(_cholesky(row[:, :size]))
            row[:, :size] = onward[keyframe]
            blas.dtrsm(1.0, roots[-1], row.T, side=1, lower=1, trans_a=1, overwrite_b=1)
        return Factor(self, roots, rows, ahead, spread[:, :2, :-1], borders[:, :, 12:])


class Factor:
    """With L each keyframe's Cholesky root, `rows` holds L⁻¹ [link to the next | right sides]."""

    def __init__(
        self,
        chain: Chain,
        roots: list[Array],
        rows: Array,
        ahead: Array,
        spread: Array,
        parameter_rows: Array,
    ) -> None:
        self._chain, self._roots, self._rows, self._ahead = chain, roots, rows, ahead
        self._spread, self._parameter_rows = spread, parameter_rows
        self._size, self._width = chain.within.shape[1:]
        reduced = self._reduced(len(rows))
        root = _inverse(_cholesky(reduced[:, :-1]))
        self.parameter_covariance: Array = root.T @ root
        self.parameter_step: Array = -self.parameter_covariance @ reduced[:, -1]

    def solve(self) -> tuple[Array, Array]:
        """The frames' Gauss-Newton step (K, S), and the solution for the probes (K, S, M)."""
        size, width, rows = self._size, self._width, self._rows
        right = rows[..., width - 1 :].copy()
        right[..., 0] += rows[..., size : width - 1] @ self.parameter_step
        for keyframe in reversed(range(len(rows))):
            if keyframe + 1 < len(rows):
                right[keyframe] -= rows[keyframe, :, :size] @ right[keyframe + 1]
            root = self._roots[keyframe]
            blas.dtrsm(1.0, root, right[keyframe].T, side=1, lower=1, overwrite_b=1)
        return -right[..., 0], right[..., 1:]

    def last_covariance(self) -> tuple[Array, Array]:
        """Of the last keyframe (S, S), and between it and the parameters (S, P)."""
        root = _inverse(self._roots[-1])
        gain = root.T @ self._rows[-1, :, self._size : self._width - 1]
        between = -gain @ self.parameter_covariance
        return root.T @ root - between @ gain.T, between

    def eliminate(self, count: int) -> tuple[Array, Array]:
        """What the first `count` keyframes say of the next and the parameters.

        It is a Hessian and a gradient over S + P unknowns.
        """
        size, row = self._size, self._rows[count - 1, :, : self._width]
        upper = -row[:, :size].T @ row
        _diagonal_blocks(upper[None])[...] += self._chain.links[count - 1, :, 6:12, 6:12]
        upper[:, size:] += self._ahead[count - 1]
        whole = np.vstack([upper, np.hstack([upper[:, size:-1].T, self._reduced(count)])])
        return (whole[:, :-1] + whole[:, :-1].T) / 2, whole[:, -1]

    def _reduced(self, count: int) -> Array:
        """(P, P + 1): the parameters' rows, once the first `count` keyframes are eliminated."""
        borders = self._rows[:count, :, self._size : self._width]
        borders = borders.reshape(count * self._size, -1)
        links = (self._spread.mT @ self._parameter_rows[:count].sum(axis=0)).sum(axis=0)
        reduced: Array = self._chain.shared[:count].sum(axis=0) + links
        reduced -= blas.dgemm(1.0, borders.T, borders.T, trans_b=1)[:-1]
        return reduced


def _cholesky(matrix: Array) -> Array:
    root: Array
    root, failed = lapack.dpotrf(matrix, lower=1)
    # A NaN anywhere spreads to the last entry.
    if failed or (root.size and not root[-1, -1] > 0):
        raise SingularError
    return root


def _inverse(root: Array) -> Array:
    inverse: Array = lapack.dtrtri(root, lower=1)[0] if root.size else root
    return inverse


def _diagonal_blocks(matrices: Array) -> Array:
    """A view (K, N, 6, 6) of the blocks on the diagonals of (K, 6N, 6N or more)."""
    frame, row, column = matrices.strides
    shape = (len(matrices), matrices.shape[1] // 6, 6, 6)
    return as_strided(matrices, shape, (frame, 6 * (row + column), row, column))
