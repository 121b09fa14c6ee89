"""SDP-QP and SDP-Graph, on cvxpy and Clarabel. See "The baselines" in docs/localization-method.md.

Both return the rotations (N, 3, 3) and origins (N, 3) of the frames, with robot 0's as the common
one, or None if the solver fails.
"""

import itertools
import warnings
from collections.abc import Sequence
from functools import cache
from typing import Any, Literal, TypeAlias

import numpy as np

from lampyrid.geometry import Array
from lampyrid.localization.algebra import EYE, nearest_rotation
from lampyrid.localization.baselines.edges import Edge
from lampyrid.localization.certify.mutual import in_space
from lampyrid.settings import Frames

Form: TypeAlias = Literal["marginalised", "coplanarity"]

_RANK_WEIGHT = 20.0
"""SDP-Graph's weight on the rank, as a multiple of its cost, as its authors chose it."""
_RANK_SHARE = 0.1
"""It stops once the rank's part of the objective is under this share."""
_RANK_ROUNDS = 100
"""Or after this many rounds."""
_LEAST_COST = 1e-7
"""The solver's accuracy, as a share of the costs' trace. Under it, a cost is as good as zero."""
_COST_SCALE = 30.0
"""The trace of SDP-QP's cost. With less Clarabel stops early, and with far more it fails."""
_ONE = 9
"""The place of the constant in x = [vec R; 1]."""
_LEVEL = (
    np.array(
        [[1, 0, 0, 0, 1, 0, 0, 0, 0, 0], [0, 1, 0, -1, 0, 0, 0, 0, 0, 0], [0] * 8 + [1, 1]],
        dtype=float,
    ).T,
    np.diag([1.0, 1.0, -1.0]).reshape(1, -1),
)
"""For a yaw: x as a linear map of (cos, sin, 1), and the one equation that those must meet."""


def solve_qp(edges: Sequence[Edge], frames: Frames) -> tuple[Array, Array] | None:
    """`edges` run from robot 0 to robots 1, 2 and so on. Each is a problem of its own.

    Minimise tr(C·X) over X ⪰ 0, where X stands for x·xᵀ and meets a rotation's equations.
    """
    import cvxpy

    basis, equations = _LEVEL if frames == "yaw" else (np.eye(10), _rotation_equations())
    rotations, origins, size = [EYE], [np.zeros(3)], basis.shape[1]
    for edge in edges:
        cost, lifted = (
            basis.T @ edge.marginalised_cost() @ basis,
            cvxpy.Variable((size, size), PSD=True),
        )
        entries = cvxpy.vec(lifted, order="C")
        objective = cvxpy.Minimize(_COST_SCALE * cost.ravel() / max(cost.trace(), 1e-12) @ entries)
        if not _solved(cvxpy.Problem(objective, [equations @ entries == 0, lifted[-1, -1] == 1])):
            return None
        top = basis @ np.linalg.eigh(np.asarray(lifted.value))[1][:, -1]
        rotations.append(nearest_rotation(top[:_ONE].reshape(3, 3).T * np.copysign(1, top[_ONE])))
        origins.append(edge.origin(rotations[-1]))
    return np.array(rotations), np.array(origins)


def solve_graph(
    edges: Sequence[Edge], count: int, frames: Frames, form: Form = "marginalised"
) -> tuple[Array, Array] | None:
    """`edges` must connect all `count` robots, in either direction.

    Minimise Σ xᵢⱼᵀ·Cᵢⱼ·xᵢⱼ + tr(W·Z) over Z ⪰ 0 with Zᵢᵢ = I, where block Zᵢⱼ stands for Rᵢⱼ.
    W starts at zero, and then penalises the directions that raise Z's rank.
    """
    import cvxpy

    size = 3 if frames == "full" else 2
    gram, weights = (
        cvxpy.Variable((size * count,) * 2, PSD=True),
        cvxpy.Parameter((size * count,) * 2),
    )
    matrix, constant = _graph_residual(edges, count, size, form)
    cost = cvxpy.sum_squares(matrix @ cvxpy.vec(gram, order="C") + constant)
    blocks = [slice(start, start + size) for start in range(0, size * count, size)]
    problem = cvxpy.Problem(
        cvxpy.Minimize(cost + cvxpy.sum(cvxpy.multiply(weights, gram))),
        [gram[block, block] == np.eye(size) for block in blocks],
    )
    penalty = np.zeros(gram.shape)
    for number in range(1 + _RANK_ROUNDS):
        weights.value = penalty
        if not _solved(problem):
            return None
        found = np.asarray(gram.value)
        values, vectors = np.linalg.eigh(found)
        fit, rank = (
            max(float(np.sum((matrix @ found.ravel() + constant) ** 2)), _LEAST_COST),
            (penalty * found).sum(),
        )
        if number and rank < _RANK_SHARE * (fit + rank):
            break
        excess = vectors[:, :-size]
        penalty = _RANK_WEIGHT * fit / (1 + values[:-size].sum()) * excess @ excess.T
    factor = (vectors[:, -size:] * np.sqrt(np.abs(values[-size:]))).reshape(count, size, size).mT
    factor[:, 0] *= np.copysign(1, np.linalg.det(factor[0]))
    rotations = nearest_rotation(factor)
    rotations = in_space(rotations[0].T @ rotations)
    return rotations, _origins(edges, rotations)


def _graph_residual(
    edges: Sequence[Edge], count: int, size: int, form: Form
) -> tuple[Array, Array]:
    """A matrix and a constant that take Z's entries to a residual whose square is the cost."""
    costs = np.array(
        [e.marginalised_cost() if form == "marginalised" else e.coplanarity_cost() for e in edges]
    )
    values, vectors = np.linalg.eigh(costs / max(np.einsum("nii", costs).mean(), 1e-12))
    roots = (vectors * np.sqrt(values.clip(0))[:, None]).mT
    entries = roots[..., :_ONE].reshape(-1, 10, 3, 3).mT
    matrix = np.zeros((len(edges), 10, count, size, count, size))
    for row, edge in enumerate(edges):
        matrix[row, :, edge.observer, :, edge.target, :] = entries[row, :, :size, :size]
    constant = roots[..., _ONE] + (size == 2) * entries[..., 2, 2]
    return matrix.reshape(constant.size, -1), constant.ravel()


def _origins(edges: Sequence[Edge], rotations: Array) -> Array:
    """Least squares over all samples of tⱼ − tᵢ = Rᵢ·(qᵢ + d·g) − Rⱼ·qⱼ, with t₀ = 0."""
    incidence, offsets = np.zeros((len(edges), len(rotations))), np.zeros((len(edges), 3))
    for row, edge in enumerate(edges):
        weight, own = np.sqrt(len(edge.directions)), rotations[edge.observer]
        incidence[row, [edge.observer, edge.target]] = -weight, weight
        offsets[row] = weight * own @ edge.origin(own.T @ rotations[edge.target])
    return np.vstack([np.zeros(3), np.linalg.lstsq(incidence[:, 1:], offsets)[0]])


@cache
def _rotation_equations() -> Array:
    """(21, 100): RᵀR = y²·I, R·Rᵀ = y²·I and cₐ × c_b = y·c_c, each as tr(A·X) = 0."""
    columns, unit = np.eye(10)[:_ONE].reshape(3, 3, 10), np.eye(10)[_ONE]
    forms = []
    for vectors in (columns, columns.swapaxes(0, 1)):
        for a, b in itertools.combinations_with_replacement(range(3), 2):
            forms.append(vectors[a].T @ vectors[b] - (a == b) * np.outer(unit, unit))
    cycles = (0, 1, 2), (1, 2, 0), (2, 0, 1)
    for (a, b, c), (i, j, k) in itertools.product(cycles, cycles):
        crossed = np.outer(columns[a, i], columns[b, j]) - np.outer(columns[a, j], columns[b, i])
        forms.append(crossed - np.outer(columns[c, k], unit))
    return np.reshape(forms, (-1, 100))


def _solved(problem: Any) -> bool:
    import cvxpy

    try:
        with warnings.catch_warnings():
            # An optimum of rank 1 often ends just short of the tolerance. The caller tests it.
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            problem.solve(solver=cvxpy.CLARABEL, max_threads=1)
    except cvxpy.SolverError:
        return False
    return problem.status in (cvxpy.OPTIMAL, cvxpy.OPTIMAL_INACCURATE)
