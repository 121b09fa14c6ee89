import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lampyrid.geometry import Pose
from lampyrid.planning import Trajectory
from tests.planning.scenes import seeds, wander

instants = st.floats(-1, 8)


@given(seeds, instants)
def test_the_quick_state_agrees_with_sampling(seed, time):
    [path] = wander(np.random.default_rng(seed))
    sampled = [path.sample(time, derivative) for derivative in range(3)]
    assert path.state(time) == pytest.approx(np.array(sampled), abs=1e-8)


@given(seeds, st.integers(0, 2))
def test_each_derivative_is_the_slope_of_the_one_before(seed, derivative):
    [path] = wander(np.random.default_rng(seed))
    times = np.cumsum(path.durations) - 0.37 * path.durations
    slopes = (path.sample(times + 1e-6, derivative) - path.sample(times - 1e-6, derivative)) / 2e-6
    assert slopes == pytest.approx(path.sample(times, derivative + 1), rel=1e-4, abs=1e-4)


@given(seeds, st.floats(0, 8))
def test_what_remains_is_the_same_motion(seed, time):
    [path] = wander(np.random.default_rng(seed))
    times = np.linspace(0, 7, 30)
    assert path.after(time).sample(times) == pytest.approx(path.sample(times + time), abs=1e-7)


@given(seeds)
def test_a_change_of_frame_moves_positions_and_only_turns_velocities(seed):
    random = np.random.default_rng(seed)
    [path], times = wander(random), np.linspace(0, 3, 10)
    pose = Pose.from_yaw(random.normal(size=3), random.uniform(-3, 3))
    moved = path.transformed(pose)
    assert moved.sample(times) == pytest.approx(pose.apply(path.sample(times)))
    assert moved.sample(times, 1) == pytest.approx(path.sample(times, 1) @ pose.rotation.T)


def test_a_track_joins_its_points_and_stays_at_the_last():
    track = Trajectory.through([(0, 0, 1), (1, 0, 1), (1, 2, 1)], 0.5)
    expected = [(0.5, 0, 1), (1, 1, 1), (1, 2, 1)]
    assert track.sample([0.25, 0.75, 9]) == pytest.approx(np.array(expected))
    assert Trajectory.through([(3, 2, 1)], 0.5).sample(4.0) == pytest.approx([3, 2, 1])
