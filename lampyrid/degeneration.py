"""How well a swarm's motion pins its frames down, and what it lacks when it does not.

Every eigenvalue and bound is per sample: multiply by the number of samples on an edge to get the
sums that the paper writes.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lampyrid.errors import InputError
from lampyrid.geometry import Array, Vector, as_vector
from lampyrid.settings import Frames

Edges: TypeAlias = Sequence[tuple[int, int]]
Indices: TypeAlias = NDArray[np.int64]

WEAK_SWEEP_RAD = 0.1
"""With this rms sweep of its bearings or less, the estimator is strictest about placing a robot."""
AMPLE_SWEEP_RAD = 0.16
"""From this on it is least strict, since the distance no longer rests on the noise model."""
WIDE_NOISE = 0.085
"""The noise to plan for while a robot waits to be placed, so that its sweep is ample."""

_ZERO = 1e-9
"""An eigenvalue this small is rounding error, even with no noise to stand up to."""
_SAME_DIRECTION = math.cos(math.radians(15))
"""Robots that lack motion along directions this close are named together."""


@dataclass(frozen=True)
class Degeneration:
    """Robots whose frames the motion leaves loose against that of `reference`.

    `coplanar`: their bearings have too little of `direction`, so their rotation is uncertifiable.
    `no sweep`: their bearings stay along `direction`, so their distance is unknown.
    `unseen`: no chain of edges joins them to the reference; `direction` is zero.
    """

    cause: Literal["coplanar", "no sweep", "unseen"]
    robots: tuple[int, ...]
    reference: int
    direction: Vector
    eigenvalue: float

    def __str__(self) -> str:
        who = f"robot{'s' * (len(self.robots) > 1)} {', '.join(map(str, self.robots))}"
        axis = format_direction(self.direction)
        return (
            f"Relative to robot {self.reference}, "
            + {
                "coplanar": f"the bearings of {who} stay in a plane. Add motion along {axis}.",
                "no sweep": f"the bearings of {who} do not sweep. Add motion across {axis}.",
                "unseen": f"no line of sight leads to {who}. Restore one.",
            }[self.cause]
        )


def edge_bound(max_noise: float) -> float:
    """A tree is certified under this noise if each edge's least eigenvalue exceeds the bound."""
    return 2 * max_noise**2


def sweep_bound(max_noise: float) -> float:
    """The floor for the sum of an edge's two least eigenvalues, with either kind of frames."""
    return 2 * edge_bound(max_noise)


assert WEAK_SWEEP_RAD < AMPLE_SWEEP_RAD < math.sqrt(sweep_bound(WIDE_NOISE))


def paper_bound(max_noise: float, max_degree: int) -> float:
    """The λ₄ that certifies a whole graph under this noise (the paper's Theorem 5)."""
    return 2 * max_degree * math.sqrt(2 * max_noise**2 + max_noise**3)


def certificate_eigenvalue(paths: Mapping[int, ArrayLike], edges: Edges | None = None) -> float:
    """λ₄ of the noise-free certificate matrix.

    `paths` maps each robot's id to its positions at common times, of shape (samples, 3). `edges`
    lists the pairs of ids that see each other; by default, all.
    """
    pairs, moments = _edge_moments(paths, edges)
    return float(np.linalg.eigvalsh(block_laplacian(moments, pairs, len(paths)))[3])


def diagnose(
    paths: Mapping[int, ArrayLike],
    edges: Edges | None = None,
    *,
    frames: Frames = "full",
    max_noise: float = 0.0,
) -> list[Degeneration]:
    """What the motion lacks for `max_noise`; nothing if it is rich enough.

    This covers the paper's Theorems 3 and 4, and any other null direction of the matrix.
    """
    ids = list(paths)
    pairs, moments = _edge_moments(paths, edges)
    linked = np.eye(len(ids), dtype=bool)
    linked[pairs[:, 0], pairs[:, 1]] = linked[pairs[:, 1], pairs[:, 0]] = True
    linked = np.linalg.matrix_power(linked, len(ids))
    if not linked.all():
        reference = int(linked.sum(axis=1).argmax())
        unseen = tuple(ids[index] for index in np.flatnonzero(~linked[reference]))
        return [Degeneration("unseen", unseen, ids[reference], (0.0, 0.0, 0.0), 0.0)]
    found = _loose("no sweep", ids, pairs, np.eye(3) - moments, sweep_bound(max_noise))
    if frames == "full":
        found += _loose("coplanar", ids, pairs, moments, edge_bound(max_noise))
    return found


def block_laplacian(blocks: Array, pairs: Indices, robots: int) -> Array:
    """Edge weights of shape (..., edges, 3, 3) to matrices of shape (..., 3·robots, 3·robots)."""
    matrix = np.zeros((*blocks.shape[:-3], robots, 3, robots, 3))
    for (i, j), block in zip(pairs, np.moveaxis(blocks, -3, 0), strict=True):
        matrix[..., i, :, i, :] += block
        matrix[..., j, :, j, :] += block
        matrix[..., i, :, j, :] -= block
        matrix[..., j, :, i, :] -= block
    return matrix.reshape(*blocks.shape[:-3], 3 * robots, 3 * robots)


def edge_bearings(positions: Array, pairs: Indices) -> Array:
    """Positions of shape (samples, robots, 3) to unit vectors of shape (samples, edges, 3)."""
    offsets = positions[:, pairs[:, 1]] - positions[:, pairs[:, 0]]
    bearings: Array = offsets / np.maximum(np.linalg.norm(offsets, axis=2, keepdims=True), _ZERO)
    return bearings


def format_direction(direction: ArrayLike) -> str:
    x, y, z = np.round(_signed(np.asarray(direction, dtype=float)), 2) + 0.0
    return "the vertical" if z > 0.95 else f"({x:g}, {y:g}, {z:g})"


def _signed(axis: Array) -> Array:
    return axis if axis[np.abs(axis).argmax()] >= 0 else -axis


def _edge_moments(paths: Mapping[int, ArrayLike], edges: Edges | None) -> tuple[Indices, Array]:
    arrays = [np.asarray(path, dtype=float) for path in paths.values()]
    shapes = {array.shape for array in arrays}
    if len(arrays) < 2 or len(shapes) > 1 or arrays[0].shape[1:] != (3,) or not arrays[0].size:
        raise InputError("Give two robots or more, each with the same number of x, y, z rows.")
    positions = np.stack(arrays, axis=1)
    if not np.isfinite(positions).all():
        raise InputError("A position is not finite. Drop that sample from every robot.")
    index = {robot: place for place, robot in enumerate(paths)}
    unique = set()
    for first, second in combinations(paths, 2) if edges is None else edges:
        if first == second or first not in index or second not in index:
            raise InputError(f"The edge ({first}, {second}) must join two of {list(paths)}.")
        unique.add(tuple(sorted((index[first], index[second]))))
    pairs = np.array(sorted(unique), dtype=np.int64).reshape(-1, 2)
    bearings = edge_bearings(positions, pairs)
    return pairs, np.einsum("tei,tej->eij", bearings, bearings) / len(positions)


def _loose(
    cause: Literal["coplanar", "no sweep"],
    ids: list[int],
    pairs: Indices,
    blocks: Array,
    bound: float,
) -> list[Degeneration]:
    """Treat the edges as springs, and find who hangs too softly from the best-held robot.

    Between the two ends of a tree's edge, the stiffness is that edge's least eigenvalue.
    """
    count = len(ids)
    values, vectors = np.linalg.eigh(block_laplacian(blocks, pairs, count))
    modes = (vectors / np.sqrt(np.maximum(values, _ZERO / 1e3))).reshape(count, 3, -1)
    relative = modes[None] - modes[:, None]
    compliances, axes = np.linalg.eigh(relative @ relative.transpose(0, 1, 3, 2))
    stiffness = 1 / np.maximum(compliances[..., -1], _ZERO)
    loose = stiffness <= max(bound, _ZERO)
    reference = int(loose.sum(axis=1).argmin())
    directions = axes[reference, :, :, -1]
    found, left = [], np.flatnonzero(loose[reference])
    while len(left):
        direction = _signed(directions[left[0]])
        alike = np.abs(directions[left] @ direction) >= _SAME_DIRECTION
        robots = tuple(ids[index] for index in left[alike])
        eigenvalue = float(stiffness[reference, left[alike]].min())
        found.append(Degeneration(cause, robots, ids[reference], as_vector(direction), eigenvalue))
        left = left[~alike]
    return found
