import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lampyrid import InputError
from lampyrid.degeneration import certificate_eigenvalue, diagnose, edge_bound, paper_bound
from lampyrid.localization.algebra import unit
from lampyrid.localization.certify import rotations
from lampyrid.localization.certify.mutual import Pairs, data_matrix
from lampyrid.tools.bench.localization_solvers import Swarm
from lampyrid.tools.bench.rigs.localization_swarm import formation, weave

TIMES = np.linspace(0, 10, 100)


def paths(seed=0, robots=3, amplitude=1.0):
    generator = np.random.default_rng(seed)
    positions = weave(generator, formation(generator, robots), amplitude)(TIMES)
    return {robot + 1: positions[:, robot] for robot in range(robots)}


@given(st.integers(0, 1000), st.integers(2, 6))
def test_the_eigenvalue_of_the_paths_is_that_of_the_estimators_certificate(seed, robots):
    swarm = Swarm.random(seed, robots, noise=0)
    flown = np.einsum("nij,tnj->nti", swarm.rotations, swarm.odometry) + swarm.translations[:, None]
    expected = rotations.solve(swarm.matrix, 3).eigenvalue
    assert certificate_eigenvalue(dict(enumerate(flown))) == pytest.approx(expected, rel=1e-6)


@given(st.integers(0, 1000), st.integers(3, 6))
def test_a_star_never_passes_a_third_so_the_papers_bound_is_out_of_reach_from_four(seed, robots):
    star = [(1, robot) for robot in range(2, robots + 1)]
    assert certificate_eigenvalue(paths(seed, robots, 5.0), star) <= 1 / 3 < paper_bound(0.05, 3)


@pytest.mark.parametrize(("margin", "certified"), [(1.05, True), (0.2, False)])
def test_an_edge_above_its_bound_withstands_noise_aimed_at_its_weak_axis(margin, certified):
    noise, angles = 0.05, np.linspace(0, 2 * np.pi, 200, endpoint=False)
    height = np.sqrt(margin * edge_bound(noise)) * np.sign(np.sin(4 * angles + 0.01))
    true = unit(np.column_stack([np.cos(angles), np.sin(angles), height]))
    push = 0.99 * noise * np.sign(true) * [0, 0, 1]
    seen = np.stack([unit(true - push), -unit(true + push)], axis=1)
    pairs = Pairs(angles, np.tile([0, 1], (200, 1)), seen, seen, np.ones(200))
    assert rotations.solve(data_matrix(pairs, 2, "full"), 3).certified == certified


def test_a_rich_weave_lacks_nothing():
    assert diagnose(paths(), max_noise=0.05) == []


def test_level_flight_lacks_the_vertical_with_full_frames_only():
    level = paths(amplitude=(1, 1, 0))
    (found,) = diagnose(level)
    assert (found.cause, found.robots) == ("coplanar", (2, 3))
    assert "along the vertical" in str(found)
    assert certificate_eigenvalue(level) == pytest.approx(0, abs=1e-12)
    assert diagnose(level, frames="yaw") == []


def test_a_robot_that_keeps_its_offset_is_named_with_its_line_of_sight():
    flown = paths()
    flown[3] = flown[1] + [0, 3, 0]
    (found,) = diagnose(flown, [(1, 2), (1, 3)], frames="yaw")
    assert (found.cause, found.robots) == ("no sweep", (3,))
    assert found.direction == pytest.approx((0, 1, 0), abs=1e-6)


def test_a_robot_on_no_edge_is_unseen():
    (found,) = diagnose(paths(), [(1, 3)])
    assert (found.cause, found.robots) == ("unseen", (2,))


@pytest.mark.parametrize(
    ("flown", "edges", "words"),
    [
        ({1: np.zeros((5, 3))}, None, "two robots"),
        ({1: np.zeros((5, 3)), 2: np.ones((4, 3))}, None, "same number"),
        ({1: np.zeros((5, 3)), 2: np.full((5, 3), np.nan)}, None, "not finite"),
        (paths(), [(1, 9)], r"\(1, 9\)"),
    ],
)
def test_bad_paths_are_refused(flown, edges, words):
    with pytest.raises(InputError, match=words):
        diagnose(flown, edges)
