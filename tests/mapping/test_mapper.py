import numpy as np
import pytest

from lampyrid.errors import InputError
from lampyrid.formats.clouds import read_cloud
from lampyrid.geometry import Pose
from lampyrid.mapping import Mapper
from lampyrid.settings.mapping import MappingSettings
from lampyrid.tools.bench.mapping import is_sensed_around
from lampyrid.tools.sim.obstacles import Obstacles, make_forest
from tests.mapping.scenes import EMPTY, TRUNK, Surveyor, aloft, at

MATE = np.array([2.0, 1.0, 2.2])


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"resolution_m": 0.1},
        {"sensor_position_m": (0.1, 0, 0.2), "sensor_rpy_deg": (10, 20, 130)},
        {"azimuth_deg": 87, "elevation_deg": (-29, 29), "ray_spacing_deg": (1, 1)},
    ],
)
def test_a_trunk_is_mapped_where_it_stands(settings):
    seen = Surveyor(frame=at(30, -7, 1, yaw=2), **settings).look(TRUNK, at(0, 0, yaw=0.2)).map()
    assert np.abs(TRUNK.distances(aloft(seen))).max() < 0.15
    assert seen.distances([2.6, 0, 2]) == pytest.approx(1.0, abs=0.12)


def test_only_space_that_rays_crossed_is_sensed():
    seen = Surveyor().look(TRUNK, at(0, 0)).map(((-3, -4, 0.6), (13, 4, 6)))
    assert seen.is_sensed([(2, 0, 2), (8, 3, 2), (-2, -2, 3), (0, 0, 2)]).all()
    behind, inside, too_far, overhead = (6, 0, 2), (4, 0, 2), (11, 3, 2), (0, 0, 4)
    assert not seen.is_sensed([behind, inside, too_far, overhead]).any()


@pytest.mark.parametrize("seed", range(4))
def test_a_mapped_clearance_in_sensed_space_is_true_to_within_a_cell(seed):
    forest = make_forest(seed, 14, ((-8, -8), (8, 8)), radii_m=(0.1, 0.7), keep_out=[(0, 0, 1.5)])
    seen = (
        Surveyor().look(forest, at(0, 0)).look(forest, at(0.5, 0.5)).map(((-9, -9, 0), (9, 9, 4)))
    )
    probes = np.random.default_rng(seed).uniform((-9, -9, 1), (9, 9, 3), (100_000, 3))
    probes = probes[forest.distances(probes) < 1]
    allowed = probes[(seen.exact_distances(probes) >= 0.5) & is_sensed_around(seen, probes, 0.5)]
    assert len(allowed) > 1000
    assert forest.distances(allowed).min() > 0.3


def test_rays_clear_an_obstacle_that_has_gone():
    drone = Surveyor().look(TRUNK, at(0, 0))
    assert len(aloft(drone.look(EMPTY, at(0, 0), scans=2).map())) > 20
    assert drone.look(EMPTY, at(0, 0), scans=10).map().exact_distances([3.6, 0, 2.5]) > 1.5


def test_one_scan_of_a_thin_pole_is_enough_and_it_stays():
    pole = Obstacles([(3, 0.07, 0.04, 8)])
    drone = Surveyor().look(EMPTY, at(0, 0)).look(pole, at(0, 0), scans=1)
    assert drone.map().exact_distances([3, 0.07, 2]) < 0.15
    assert drone.look(pole, at(0, 0), scans=30).map().exact_distances([3, 0.07, 2]) < 0.15


def test_drifting_odometry_leaves_no_trail_in_the_open():
    drone = Surveyor()
    for step in range(60):
        drone.frame = at(-step / 60, 0, 0)
        drone.look(TRUNK, at(0, 0), scans=1)
    assert drone.look(TRUNK, at(0, 0), scans=10).map().exact_distances([2.6, 0, 2]) > 0.8


def test_the_grid_rolls_and_old_blocks_do_not_reappear_ahead():
    drone = Surveyor().look(TRUNK, at(0, 0))
    for x in range(4, 53, 4):
        drone.look(EMPTY, at(x, 0))
    one_ring_on = drone.map(((50, -4, 1), (60, 4, 3)))
    assert one_ring_on.is_sensed([55.2, 0, 2])
    assert not len(aloft(one_ring_on))


def test_space_out_of_view_is_forgotten_in_time():
    drone = Surveyor(memory_s=5).look(TRUNK, at(0, 0)).look(EMPTY, at(-20, 0))
    assert len(aloft(drone.map()))
    drone.time += 5
    forgotten = drone.look(EMPTY, at(-20, 0)).map()
    assert not len(aloft(forgotten))
    assert not forgotten.sensed.any()


@pytest.mark.parametrize(
    "hints",
    [
        {"teammates": [(np.add(MATE, (0.3, -0.3, 0.1)), 0.1)]},
        {"bearings": [np.array([0.86, 0.5, 0.1])]},
    ],
)
def test_a_team_mate_is_not_mapped(hints):
    assert Surveyor().look(TRUNK, at(0, 0), others=[MATE]).map().exact_distances(MATE) < 0.3
    seen = Surveyor().look(TRUNK, at(0, 0), others=[MATE], **hints).map()
    assert seen.exact_distances(MATE) > 1


@pytest.mark.parametrize(
    "hints",
    [{"teammates": [(np.array([3.1, 0, 2]), 1.0)]}, {"bearings": [np.array([1.0, 0, 0])]}],
)
def test_a_trunk_where_a_team_mate_is_sought_is_still_mapped(hints):
    assert Surveyor().look(TRUNK, at(0, 0), **hints).map().exact_distances([3.6, 0, 2]) < 0.15


def test_no_return_can_mean_unknown():
    seen = Surveyor(no_return="unknown").look(TRUNK, at(0, 0)).map()
    assert seen.is_sensed([2.5, 0, 2])
    assert not seen.is_sensed([0, 3, 3])


def test_invalid_points_and_the_drone_s_own_frame_are_left_out():
    drone = Surveyor()
    junk = [(np.nan, 1, 1), (np.inf, 0, 0), (0, 0, 0), (1e30, 0, 0), (0, 0.1, 0.1)]
    drone.mapper.add_scan(0, at(0, 0), [*junk, (3, 0, 0)])
    np.testing.assert_allclose(drone.map().points, [(3, 0, 2)], atol=0.05)


def test_a_sensor_that_goes_blind_does_not_clear_the_map():
    drone = Surveyor().look(TRUNK, at(0, 0))
    for scan in range(10):
        with pytest.raises(InputError, match="uncovered"):
            drone.mapper.add_scan(1 + scan / 10, at(0, 0), np.zeros((5000, 3)))
    assert drone.map().exact_distances([3.6, 0, 2]) < 0.15


def test_a_sensor_that_never_saw_anything_proves_nothing():
    with pytest.raises(InputError, match="no point yet"):
        Mapper(MappingSettings()).add_scan(0, Pose.identity(), np.empty((0, 3)))


def test_turning_to_open_air_is_not_blindness():
    drone = Surveyor(azimuth_deg=60, elevation_deg=(0, 30)).look(TRUNK, at(1, 0))
    assert drone.look(TRUNK, at(1, 0, yaw=3.1)).map().is_sensed([-2, 0, 2.6])


def test_a_range_that_does_not_fit_the_grid_is_refused():
    with pytest.raises(InputError, match=r"at most 23\.2"):
        MappingSettings(range_m=30)


def test_a_real_lidar_scan_is_mapped_and_repeating_it_clears_none_of_it(real_data):
    scan = read_cloud(real_data / "clouds/lidar_scan.pcd")
    drone = Surveyor(elevation_deg=(-30, 10), ray_spacing_deg=(1, 1.5), no_return="unknown")
    for number in range(20):
        drone.mapper.add_scan(number / 10, Pose.identity(), scan)
    seen, ranges = drone.map(((-10, -10, -3), (10, 10, 3))), np.linalg.norm(scan, axis=1)
    returns = scan[(ranges > 2) & (ranges < 9.9)]
    assert len(returns) > 20_000
    assert seen.exact_distances(returns).max() < 0.25
    assert seen.is_sensed(returns / 2).mean() > 0.7
