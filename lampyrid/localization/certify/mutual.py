"""What mutual bearings give with no initial guess: certified rotations, then translations."""

import sys
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from lampyrid.degeneration import Indices
from lampyrid.geometry import Array
from lampyrid.localization.algebra import (
    EYE,
    Mask,
    nearest_rotation,
    outer,
    rotate,
    squares,
    sum_by,
    unit,
)
from lampyrid.localization.certify import rotations as rotation_problem
from lampyrid.localization.estimate import CertifiedOn
from lampyrid.localization.measurements.sightings import Columns, Sightings
from lampyrid.settings import Frames

TYPICAL_RANGE_M = 3.0
"""Between neighbours in a swarm. It stands in where the bearings give no range yet."""

_LEAST_GAP = 3.0
"""The SDP is tried only if M's next eigenvalue is this many times what the noise explains."""
_GATE_VARIANCES = 16.0
"""A good pair's squared residual passes this many variances once in 3,000 times."""
_SCREEN_WIDTHS_RAD2 = (1.0, 0.3, 0.1, 0.03, 0.0, 0.0)
"""The screen widens its loss by each of these in turn."""
_TURN_RATE = 0.3
"""A typical rate of a line of sight in rad/s, which prices a mismatch in time."""


@dataclass(frozen=True, eq=False)
class Pairs(Columns):
    """Two robots that saw each other at about the same time. Each column holds both ends."""

    ends: Indices
    positions: Array
    directions: Array
    variances: Array
    """Of the sum of the two directions along one axis, in rad²."""

    def among(self, epochs: list[int]) -> Self:
        """The pairs between `epochs`, with their places in that list as the ends."""
        places = places_in(epochs, self.ends)
        return replace(self, ends=places)[places.min(axis=1) >= 0]


@dataclass(frozen=True, eq=False)
class Certificate:
    """`on` is None if the rotations (N, 3, 3) are only the best that was found."""

    rotations: Array
    eigenvalue: float
    on: CertifiedOn | None


def places_in(epochs: list[int], wanted: Indices) -> Indices:
    """The index of each of `wanted` in `epochs`, or −1."""
    known = np.array([*epochs, sys.maxsize])
    order = known.argsort()
    places = order[known.searchsorted(wanted, sorter=order)]
    return np.where(known[places] == wanted, places, -1)


def match(sightings: Sightings, variances: Array, tolerance_s: float) -> Pairs:
    """Pairs each sighting with the nearest in time that looks back, from one end only."""
    low, high = np.sort(sightings.ends, axis=1).T
    keys = low * (high.max(initial=0) + 1) + high + 1j * sightings.times
    out = np.flatnonzero(sightings.ends[:, 0] == low)
    back = np.flatnonzero(sightings.ends[:, 0] == high)
    back = back[np.argsort(keys[back], kind="stable")]
    out = out[: len(out) * bool(len(back))]
    near = back[np.clip(np.searchsorted(keys[back], keys[out])[:, None] - [1, 0], 0, len(back) - 1)]
    apart = keys[near] - keys[out, None]
    gaps = np.where(apart.real == 0, np.abs(apart.imag), np.inf)
    both = np.column_stack([out, near[np.arange(len(out)), gaps.argmin(axis=1)]])
    gap = gaps.min(axis=1)
    both, gap = both[gap <= tolerance_s], gap[gap <= tolerance_s]
    return Pairs(
        sightings.times[both[:, 0]],
        sightings.ends[both[:, 0]],
        (sightings.positions[both[:, 0]] + sightings.positions[both[:, 1], ::-1]) / 2,
        sightings.directions[both],
        variances[both].sum(axis=1) + (_TURN_RATE * gap) ** 2,
    )


def components(ends: Indices, epochs: list[int]) -> list[list[int]]:
    """The sets of `epochs` that `ends` connects, largest first, each in the order given."""
    sets = {epoch: {epoch} for epoch in epochs}
    for first, second in set(map(tuple, ends.tolist())):
        if first in sets and second in sets and sets[first] is not sets[second]:
            joined = sets[first] | sets[second]
            sets.update(dict.fromkeys(joined, joined))
    distinct = {id(found): found for found in sets.values()}.values()
    return sorted(([e for e in epochs if e in found] for found in distinct), key=len, reverse=True)


def data_matrix(pairs: Pairs, count: int, frames: Frames) -> Array:
    """M, for which Σ w·‖Rᵢ·gᵢⱼ + Rⱼ·gⱼᵢ‖² = tr(R·M·Rᵀ). An average edge weighs as one sample.

    See "The rotation problem" in docs/localization-method.md.
    """
    size = 3 if frames == "full" else 2
    edges = len(np.unique(pairs.ends @ [count, 1]))
    weights = edges / pairs.variances / (1 / pairs.variances).sum()
    vectors = pairs.directions[..., :size] * np.sqrt(weights)[:, None, None]
    places = pairs.ends[:, :, None] * count + pairs.ends[:, None, :]
    products = outer(vectors[:, :, None], vectors[:, None, :]).reshape(-1, size, size)
    blocks = sum_by(places.ravel(), products, count**2)
    if size == 2:
        blocks = blocks + blocks[:, ::-1, ::-1] * [[1, -1], [-1, 1]]
    return blocks.reshape(count, count, size, size).swapaxes(1, 2).reshape(count * size, -1)


def certify(pairs: Pairs, count: int, frames: Frames) -> Certificate:
    """The whole graph, else its best spanning tree, else the SDP. The pairs must connect all."""
    matrix = data_matrix(pairs, count, frames)
    size = len(matrix) // count
    graph = rotation_problem.solve(matrix, size, fallback=False)
    if not graph.certified:
        start, on_tree = _spanning_tree(pairs, matrix, count)
        graph = min(graph, rotation_problem.polish(matrix, start), key=lambda found: found.cost)
        if not graph.certified and not on_tree.all():
            tree = rotation_problem.polish(data_matrix(pairs[on_tree], count, frames), start)
            if tree.certified:
                return Certificate(in_space(tree.rotations), tree.eigenvalue, "tree")
            # With no gap above the noise the motion is at fault, and the SDP would only cost time.
            if np.linalg.eigvalsh(matrix)[size] > _LEAST_GAP * graph.cost / len(matrix):
                graph = rotation_problem.solve(matrix, size)
    on: CertifiedOn | None = "graph" if graph.certified else None
    return Certificate(in_space(graph.rotations), graph.eigenvalue, on)


def best_rotations(pairs: Pairs, count: int, frames: Frames) -> Array:
    """(N, 3, 3), from a spanning tree's, which are sound even where no certificate holds."""
    matrix = data_matrix(pairs, count, frames)
    start, _ = _spanning_tree(pairs, matrix, count)
    return in_space(rotation_problem.polish(matrix, start).rotations)


def screen(pairs: Pairs, count: int, frames: Frames, slack_rad: float) -> Mask:
    """Marks the pairs that one set of rotations explains, by graduated non-convexity.

    `slack_rad` is the error that rigid frames leave, from drift and tilt.
    """
    gates = _GATE_VARIANCES * (pairs.variances + slack_rad**2)
    weights = np.ones(len(pairs))
    for width in _SCREEN_WIDTHS_RAD2:
        weighted = replace(pairs, variances=pairs.variances / weights)
        rotations = best_rotations(weighted, count, frames)
        misses = squares(rotate(rotations[pairs.ends], pairs.directions).sum(axis=1))
        if (misses <= gates).all():
            break
        weights = (1 + misses / (gates + width)) ** -2
    agreeing: Mask = misses <= gates
    return agreeing


def lines_of_sight(pairs: Pairs, rotations: Array) -> tuple[Array, Array]:
    """From the first end to the second: the direction, and the offset if all origins coincided."""
    turned = rotations[pairs.ends]
    directions, positions = rotate(turned, pairs.directions), rotate(turned, pairs.positions)
    return unit(directions[:, 0] - directions[:, 1]), positions[:, 1] - positions[:, 0]


def solve_translations(pairs: Pairs, rotations: Array, held: Array, prior_weight: float) -> Array:
    """The frames' origins (N, 3) in closed form, given the first few, `held`.

    They minimise Σ ‖(I − u·uᵀ)·(Rⱼ·qⱼ + tⱼ − Rᵢ·qᵢ − tᵢ)‖², which projects each distance out: see
    "Translations" in docs/localization-method.md.

    Where no bearing sweeps that leaves the system singular, so a
    prior of relative weight `prior_weight` draws the distances to a few metres.
    """
    count, size = len(rotations), held.size
    lines, offsets = lines_of_sight(pairs, rotations)
    weights = EYE - (1 - prior_weight) * outer(lines, lines)
    weighted = rotate(weights, offsets - TYPICAL_RANGE_M * lines)
    first, second = pairs.ends.T
    right = (sum_by(first, weighted, count) - sum_by(second, weighted, count)).ravel()
    matrix = laplacian(pairs.ends, weights, count)
    right = right[size:] - matrix[size:, :size] @ held.ravel()
    return np.append(held, np.linalg.solve(matrix[size:, size:], right)).reshape(-1, 3)


def laplacian(ends: Indices, weights: Array, count: int) -> Array:
    """The graph Laplacian (3N, 3N) of edge weights (n, 3, 3) between `ends`."""
    blocks = -sum_by(ends[:, 0] * count + ends[:, 1], weights, count**2).reshape(count, count, 3, 3)
    blocks = blocks + blocks.swapaxes(0, 1)
    blocks[np.arange(count), np.arange(count)] -= blocks.sum(axis=1)
    return blocks.swapaxes(1, 2).reshape(3 * count, -1)


def in_space(rotations: Array) -> Array:
    """Rotations of the plane become yaws."""
    size = rotations.shape[-1]
    full = np.tile(EYE, (len(rotations), 1, 1))
    full[:, :size, :size] = rotations
    return full


def _spanning_tree(pairs: Pairs, matrix: Array, count: int) -> tuple[Array, Mask]:
    """The optimal rotations on the tree of the firmest edges, and which pairs lie on it."""
    size = len(matrix) // count
    blocks = -matrix.reshape(count, size, count, size).swapaxes(1, 2)
    relative = nearest_rotation(blocks)
    # An edge certifies alone when this is positive; its trace breaks ties between flat edges.
    spectra = np.linalg.eigvalsh(relative.mT @ blocks)
    first, second = pairs.ends.T
    edge_weights = np.full((count, count), -np.inf)
    edge_weights[first, second] = (spectra[..., 0] + 1e-3 * spectra.sum(axis=-1))[first, second]
    edge_weights = np.maximum(edge_weights, edge_weights.T)
    rotations = np.tile(np.eye(size), (count, 1, 1))
    reached, chosen = np.arange(count) == 0, np.zeros((count, count), dtype=bool)
    for _ in range(count - 1):
        frontier = np.where(reached[:, None] & ~reached, edge_weights, -np.inf)
        parent, child = divmod(int(frontier.argmax()), count)
        rotations[child] = rotations[parent] @ relative[parent, child]
        reached[child] = chosen[parent, child] = chosen[child, parent] = True
    return rotations, chosen[first, second]
