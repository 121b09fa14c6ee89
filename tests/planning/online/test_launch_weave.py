import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lampyrid.errors import InputError
from lampyrid.geometry import Pose
from lampyrid.planning import Limits, edge_bound, sweep_bound
from lampyrid.planning.online.launch_weave import launch_weave, way_back
from lampyrid.tools.bench.rigs import planning_audit as audit
from lampyrid.tools.bench.rigs.planning_flight import launch_ring


@pytest.mark.parametrize(
    ("radius_m", "height_m", "limits"),
    [(1.0, 1.0, Limits()), (0.3, 0.0, Limits()), (2.0, 2.0, Limits(speed=0.5, acceleration=0.4))],
)
def test_a_weave_keeps_to_its_space_and_limits(radius_m, height_m, limits):
    home = np.array([5.0, -2.0, 1.5])
    paths = [launch_weave(home, slot, 4, radius_m, height_m, limits) for slot in range(4)]
    offsets = audit.sampled(paths, paths[0].duration) - home
    assert np.linalg.norm(offsets[..., :2], axis=2).max() <= radius_m
    assert -1e-9 <= offsets[..., 2].min() <= offsets[..., 2].max() <= height_m + 1e-9
    assert audit.peak(offsets, 1) <= limits.speed
    assert audit.peak(offsets, 2) <= limits.acceleration
    for path in paths:
        for time in (0, path.duration):
            assert path.state(time) == pytest.approx(np.array([home, 0 * home, 0 * home]))


@pytest.mark.parametrize("robots", [2, 3, 5])
def test_the_centres_bearings_vary_enough_whatever_the_headings(robots):
    random = np.random.default_rng(robots)
    for _ in range(10):
        paths = [
            launch_weave((0, 0, 0), slot, robots, 1.0, 1.0, Limits()).transformed(
                Pose.from_yaw(place, random.uniform(0, 2 * np.pi))
            )
            for slot, place in enumerate(launch_ring(robots))
        ]
        spectra = audit.window_spectra(audit.sampled(paths, 10, 0.1), 10, 0.1)
        assert spectra[..., :2].sum(axis=2).min() > sweep_bound(0.05)
        assert spectra[..., 0].min() > edge_bound(0.045)


@pytest.mark.parametrize(("slot", "radius_m"), [(3, 1.0), (0, 0.0), (0, np.nan)])
def test_a_weave_with_no_slot_or_no_room_is_refused(slot, radius_m):
    with pytest.raises(InputError):
        launch_weave((0, 0, 0), slot, 3, radius_m, 1.0, Limits())


@given(
    offset=st.tuples(*[st.floats(-2, 2)] * 3),
    speed=st.floats(0.1, 5),
    acceleration=st.floats(0.1, 5),
)
def test_the_way_back_goes_from_rest_to_rest_within_the_limits(offset, speed, acceleration):
    place = np.array([3.0, -1.0, 2.0])
    path = way_back(place + offset, place, Limits(speed, acceleration))
    times, still = np.linspace(0, path.duration, 200), np.zeros(3)
    assert np.allclose(path.state(0), [place + offset, still, still])
    assert np.allclose(path.state(path.duration - 1e-10), [place, still, still], atol=1e-6)
    assert np.linalg.norm(path.sample(times, 1), axis=1).max() <= speed
    assert np.linalg.norm(path.sample(times, 2), axis=1).max() <= acceleration
