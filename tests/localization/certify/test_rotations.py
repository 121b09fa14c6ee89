from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from lampyrid.localization.algebra import exp, log, rotate, unit
from lampyrid.localization.certify import rotations
from lampyrid.localization.certify.mutual import (
    certify,
    data_matrix,
    in_space,
    screen,
    solve_translations,
)
from lampyrid.tools.bench.localization_solvers import (
    Swarm,
    alternating,
    levenberg_marquardt,
    random_rotations,
)

seeds = st.integers(0, 10_000)


def levelled(swarm, seed):
    """The same bearings in frames that differ by a yaw alone, and those frames."""
    yaws = np.random.default_rng(seed).uniform(-np.pi, np.pi, len(swarm.rotations))
    frames, pairs = exp(np.outer(yaws - yaws[0], [0, 0, 1])), swarm.pairs
    directions = rotate((frames.mT @ swarm.rotations)[pairs.ends], pairs.directions)
    return replace(pairs, directions=directions), frames


@given(st.lists(st.floats(-1.8, 1.8), min_size=3, max_size=3))
def test_exp_and_log_agree_with_scipy(vector):
    matrix = Rotation.from_rotvec(vector).as_matrix()
    assert exp(np.array(vector)) == pytest.approx(matrix, abs=1e-9)
    assert log(matrix) == pytest.approx(vector, abs=1e-6)


@given(seeds, st.integers(2, 8), st.booleans())
def test_without_noise_the_true_frames_are_found_and_certified(seed, robots, ring):
    swarm = Swarm.random(seed, robots, noise=0, ring=ring)
    solution = rotations.solve(swarm.matrix, 3, fallback=False)
    assert solution.certified
    assert solution.rotations == pytest.approx(swarm.rotations, abs=1e-6)
    origins = solve_translations(swarm.pairs, solution.rotations, np.zeros((1, 3)), 1e-12)
    assert origins == pytest.approx(swarm.translations, abs=1e-4)


@given(seeds, st.integers(2, 8))
def test_level_flight_certifies_with_yaw_frames_and_not_with_full_ones(seed, robots):
    pairs, frames = levelled(Swarm.random(seed, robots, 0, (1, 1, 0)), seed)
    solution = rotations.solve(data_matrix(pairs, robots, "yaw"), 2)
    assert solution.certified
    assert in_space(solution.rotations) == pytest.approx(frames, abs=1e-6)
    assert not rotations.solve(data_matrix(pairs, robots, "full"), 3, fallback=False).certified


@pytest.mark.parametrize("robots", [2, 3, 6])
@pytest.mark.parametrize(("frames", "size"), [("yaw", 2), ("full", 3)])
def test_newton_agrees_with_the_sdp_and_its_optimal_value(robots, frames, size):
    import cvxpy

    pairs, _ = levelled(Swarm.random(1, robots, noise=0.1), 1)
    matrix = data_matrix(pairs, robots, frames)
    fast, slow = rotations.solve(matrix, size), rotations.solve_sdp(matrix, size)
    assert (fast.solver, fast.certified, slow.certified) == ("newton", True, True)
    assert fast.rotations == pytest.approx(slow.rotations, abs=1e-5)
    gram = cvxpy.Variable(matrix.shape, PSD=True)
    blocks = [gram[at : at + size, at : at + size] for at in range(0, len(matrix), size)]
    cost = cvxpy.Minimize(cvxpy.trace(matrix @ gram))
    bound = cvxpy.Problem(cost, [block == np.eye(size) for block in blocks]).solve("CLARABEL")
    assert fast.cost == pytest.approx(bound, abs=1e-6)


def twisted_ring(count=8):
    """Neighbours agree, and the headings go once round the ring: a local minimum."""
    links = np.roll(np.eye(count), 1, axis=0)
    matrix = np.kron(2 * np.eye(count) - links - links.T, np.eye(2))
    return matrix, exp(np.outer(2 * np.pi * np.arange(count) / count, [0, 0, 1]))[:, :2, :2]


def test_a_local_minimum_is_not_certified():
    matrix, twisted = twisted_ring()
    solution = rotations.polish(matrix, twisted)
    assert solution.cost > 1
    assert not solution.certified
    assert solution.eigenvalue < 0


def test_the_sdp_rescues_a_start_that_leads_to_a_local_minimum(monkeypatch):
    matrix, twisted = twisted_ring()
    starts, blocks = [twisted], rotations._blocks
    monkeypatch.setattr(rotations, "_blocks", lambda c: starts.pop() if starts else blocks(c))
    solution = rotations.solve(matrix, 2)
    assert (solution.solver, solution.certified) == ("sdp", True)
    assert solution.cost == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_nothing_costs_less_than_a_certified_solution(seed):
    matrix, generator = Swarm.random(seed, 4, noise=0.15).matrix, np.random.default_rng(seed)
    solution = rotations.solve(matrix, 3)
    near = exp(generator.normal(size=(200, 4, 3)) * 0.01) @ solution.rotations
    local = [solver(matrix, generator) for solver in (levenberg_marquardt, alternating)]
    costs = rotations.cost(
        matrix, np.concatenate([random_rotations(generator, 200, 4), near, local])
    )
    assert solution.certified
    assert costs.min() == pytest.approx(solution.cost, abs=1e-8)


def test_a_tree_certifies_when_an_edge_spoils_the_graph():
    swarm = Swarm.random(3, 3, noise=0.01)
    pairs, spoiled = swarm.pairs, (swarm.pairs.ends == [1, 2]).all(axis=1)
    # A mirror image on one edge, which no rotations can fit.
    scattered = unit(np.random.default_rng(0).normal(size=(spoiled.sum(), 3)))
    pairs.directions[spoiled] = rotate(swarm.rotations[[1, 2]].mT, scattered[:, None])
    assert not rotations.solve(data_matrix(pairs, 3, "full"), 3, fallback=False).certified
    certificate = certify(pairs, 3, "full")
    assert certificate.on == "tree"
    assert certificate.rotations == pytest.approx(swarm.rotations, abs=0.02)


def test_screening_drops_the_pairs_that_disagree():
    pairs = Swarm.random(0, 4, noise=0.03).pairs
    generator = np.random.default_rng(0)
    wrong = generator.random(len(pairs)) < 0.4
    pairs.directions[wrong, 0] = unit(generator.normal(size=(wrong.sum(), 3)))
    kept = screen(replace(pairs, variances=np.full(len(pairs), 1e-3)), 4, "full", 0.0)
    assert kept[~wrong].all()
    assert kept[wrong].mean() < 0.03
