"""The rotation problem and its certificate.

Minimise tr(R M Rᵀ) over R = [R₁ … R_N], each in SO(d). With full frames d is 3. With yaw-only
frames d is 2 and each block of M is a complex number written as a 2×2 matrix, so the same code
solves and certifies the problem over unit complex numbers. See "The rotation problem" in
docs/localization-method.md.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.linalg import lapack

from lampyrid.geometry import Array
from lampyrid.localization.algebra import GENERATORS, nearest_rotation

MAX_SDP_ROBOTS = 20
"""The fallback is skipped for more: it would take many seconds."""

_BASES = {3: GENERATORS, 2: GENERATORS[2:, :2, :2]}
"""For each d, a basis of the skew-symmetric matrices."""
_PRODUCTS = {
    size: np.einsum("aij,bik->jkab", basis, basis).reshape(size**2, -1)
    for size, basis in _BASES.items()
}
"""For each d, the products of two of those, which turn K's blocks into the Hessian's."""
_NEWTON_STEPS = 30
"""The most. From the spectral start a few are enough."""
_STATIONARY = 1e-8
"""The gradient at which Newton's method stops, as a share of the mean of M's diagonal."""
_SEMIDEFINITE = 1e-7
"""An eigenvalue of K within this share is zero. It allows for the gradient that is left."""


@dataclass(frozen=True, eq=False)
class Solution:
    """`rotations` (N, d, d) has the identity first.

    `eigenvalue` is the least of the certificate matrix K outside the d that are always zero: λ₄
    with full frames. It is negative when K is not positive semidefinite.
    """

    rotations: Array
    cost: float
    optimal: bool
    """K is positive semidefinite, so nothing costs less."""
    certified: bool
    """And K has no further zero eigenvalue, so nothing else costs as little."""
    eigenvalue: float
    solver: Literal["newton", "sdp"] = "newton"


def solve(matrix: Array, size: int, *, fallback: bool = True) -> Solution:
    """Spectral start and Newton steps; the SDP only if it could do better. `size` is d."""
    factor = _blocks(np.linalg.eigh(matrix)[1][:, :size])
    solution = polish(matrix, nearest_rotation(factor))
    if solution.optimal or not fallback or len(factor) > MAX_SDP_ROBOTS:
        return solution
    left, _, right = np.linalg.svd(factor)
    if polish(matrix, left @ right).optimal:
        return solution  # The relaxation's optimum holds a reflection, and the SDP would find it.
    relaxed = solve_sdp(matrix, size)
    return relaxed if relaxed.optimal or relaxed.cost < solution.cost else solution


def solve_sdp(matrix: Array, size: int) -> Solution:
    """The paper's semidefinite relaxation, rounded, and then converged for the certificate."""
    import cvxpy

    gram = cvxpy.Variable(matrix.shape, PSD=True)
    blocks = [slice(start, start + size) for start in range(0, len(matrix), size)]
    problem = cvxpy.Problem(
        cvxpy.Minimize(cvxpy.sum(cvxpy.multiply(matrix / _scale(matrix), gram))),
        [gram[block, block] == np.eye(size) for block in blocks],
    )
    try:
        problem.solve(solver=cvxpy.CLARABEL, max_threads=1)
    except cvxpy.SolverError:
        return solve(matrix, size, fallback=False)
    if gram.value is None:
        return solve(matrix, size, fallback=False)
    values, vectors = np.linalg.eigh(gram.value)
    factor = _blocks(vectors[:, -size:] * np.sqrt(np.abs(values[-size:])))
    return replace(polish(matrix, nearest_rotation(factor)), solver="sdp")


def polish(matrix: Array, rotations: Array) -> Solution:
    """Newton steps to a stationary point, and the certificate there."""
    count, size, _ = rotations.shape
    basis, scale = _BASES[size].reshape(-1, size**2), _scale(matrix)
    blocks = matrix.reshape(count, size, count, size).transpose(0, 2, 1, 3)
    own = np.arange(count)
    for step in range(_NEWTON_STEPS + 1):
        # In the common frame K's blocks are R_i K_ij R_jᵀ, which leaves its eigenvalues alone.
        certificate = rotations[:, None] @ blocks @ rotations.mT
        multipliers = certificate.sum(axis=1)
        certificate[own, own] -= (multipliers + multipliers.mT) / 2
        descent = multipliers.reshape(count, -1) @ basis.T
        stationary = np.abs(descent).max() <= _STATIONARY * scale
        if stationary or step == _NEWTON_STEPS:
            break
        hessian = certificate.reshape(count, count, -1) @ _PRODUCTS[size]
        hessian = _joined(hessian.reshape(count, count, len(basis), len(basis)))
        turns = np.zeros(descent.shape)
        turns.reshape(-1)[len(basis) :] = _newton_step(
            hessian[len(basis) :, len(basis) :], descent[1:].ravel()
        )
        rotations = _cayley((turns @ basis).reshape(count, size, size)) @ rotations
    values = np.linalg.eigvalsh(_joined(certificate))
    semidefinite = values[0] >= -_SEMIDEFINITE * scale
    return Solution(
        rotations[0].T @ rotations,
        float(np.einsum("nii->", multipliers)),
        bool(stationary and semidefinite),
        bool(stationary and semidefinite and values[size] > _SEMIDEFINITE * scale),
        float(values[size] if semidefinite else values[0]),
    )


def cost(matrix: Array, rotations: Array) -> Array:
    """Of rotations of shape (..., N, d, d)."""
    rows = np.swapaxes(rotations, -3, -2).reshape(*rotations.shape[:-3], -1, len(matrix))
    costs: Array = (rows @ matrix * rows).sum(axis=(-2, -1))
    return costs


def _newton_step(hessian: Array, descent: Array) -> Array:
    step: Array
    _, step, failed = lapack.dposv(hessian, descent)
    if failed:
        values, vectors = np.linalg.eigh(hessian)
        step = vectors @ (
            descent @ vectors / (np.abs(values) + 1e-6 * np.abs(values).max() + 1e-30)
        )
    return step / max(1.0, float(np.abs(step).max()))


def _cayley(skews: Array) -> Array:
    """Rotations that match the exponential to second order."""
    quarter = np.einsum("nij,nij->n", skews, skews)[:, None, None] / 8
    rotations: Array = np.eye(skews.shape[1]) + (skews + skews @ skews / 2) / (1 + quarter)
    return rotations


def _blocks(columns: Array) -> Array:
    """Splits a factor of RᵀR into one block a robot, with most determinants positive."""
    size = columns.shape[1]
    blocks = columns.reshape(-1, size, size).mT.copy()
    if np.linalg.det(blocks).sum() < 0:
        blocks[:, 0] *= -1
    return blocks


def _joined(blocks: Array) -> Array:
    side = blocks.shape[0] * blocks.shape[2]
    return blocks.transpose(0, 2, 1, 3).reshape(side, side)


def _scale(matrix: Array) -> float:
    return max(float(matrix.trace()) / len(matrix), 1e-12)
