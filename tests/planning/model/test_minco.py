import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import make_interp_spline
from scipy.optimize import rosen, rosen_der

from lampyrid.planning.backend.lbfgs import minimise
from lampyrid.planning.model.minco import Spline
from tests.planning.scenes import seeds

piece_counts = st.integers(2, 9)


def fitted(seed, pieces):
    random, spline = np.random.default_rng(seed), Spline(pieces, 5, 3)
    spline.knots[:] = random.normal(size=spline.knots.shape)
    spline.durations = random.uniform(0.4, 2, pieces)
    spline.fit()
    return spline


@given(seeds, piece_counts)
def test_it_is_the_quintic_spline_through_the_waypoints(seed, pieces):
    """The curve of least jerk is the one with four continuous derivatives, which SciPy builds."""
    spline = fitted(seed, pieces)
    joints = np.concatenate([[0], np.cumsum(spline.durations)])
    ends = [[(order, spline.knots[knot, order]) for order in (1, 2)] for knot in (0, -1)]
    reference = make_interp_spline(joints, spline.knots[:, 0], k=5, bc_type=ends)
    [path] = spline.trajectories()
    for order in range(3):
        expected = reference(spline.times, order)
        assert path.sample(spline.times, order) == pytest.approx(expected, abs=1e-7)
        assert spline.samples[order] == pytest.approx(expected, abs=1e-7)


@given(seeds, piece_counts)
def test_the_cost_is_the_integral_of_squared_jerk(seed, pieces):
    spline = fitted(seed, pieces)
    jerk, _, _ = spline.backpropagate(
        1.0, np.zeros(spline.samples.shape), np.zeros(len(spline.times))
    )
    [path] = spline.trajectories()
    times = np.linspace(0, path.duration, 20_000)
    squares = np.square(path.sample(times, 3)).sum(axis=1)
    assert jerk == pytest.approx(np.trapezoid(squares, times), rel=1e-4)


def banana(point):
    return rosen(point), rosen_der(point)


def test_the_minimiser_finds_the_bottom_of_a_curved_valley():
    found = minimise(banana, np.zeros(8), evaluations=400, tolerance=1e-14, longest_step=0.5)
    assert found == pytest.approx(np.ones(8), abs=1e-5)


def test_the_minimiser_keeps_to_its_step_and_backs_off_from_nan():
    visited = []

    def cliff(point):
        visited.append(point[0])
        return (np.nan if point[0] > 3.1 else (point[0] - 3) ** 4), 4 * (point - 3) ** 3

    found = minimise(cliff, np.array([0.2]), evaluations=80, tolerance=1e-14, longest_step=1.0)
    assert found[0] == pytest.approx(3, abs=0.01)
    assert np.diff(visited).max() <= 1 + 1e-12
