import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import cKDTree

from lampyrid.errors import InputError
from lampyrid.geometry import Pose
from lampyrid.runtime.config.mapper import MapperConfig
from lampyrid.tools.sim.lidar import DRONE_RADIUS_M, Lidar
from lampyrid.tools.sim.obstacles import Obstacles, make_forest
from tests.mapping.scenes import at

WORLD = Obstacles([(4, 0, 0.5, 8), (7, 0, 0.4, 8), (-3, 2, 0.6, 1)], [((-2, -5, 1), (3, -3, 2.5))])


@settings(max_examples=15)
@given(st.integers(0, 2**32))
def test_every_return_is_the_first_surface_along_its_ray(seed):
    random = np.random.default_rng(seed)
    body = Pose.from_quaternion(random.uniform((-1, -1, 1), (1, 1, 4)), random.normal(size=4))
    points = body.apply(Lidar(WORLD, MapperConfig(), seed, noise_m=0).scan(0, body).points)
    assert np.minimum(np.abs(WORLD.distances(points)), np.abs(points[:, 2])).max() < 1e-3
    # A ray that only grazes a surface may be judged either way.
    assert (
        WORLD.in_sight(body.translation, 0.999 * points + 0.001 * body.translation).mean() > 0.999
    )


def test_beams_along_the_axes():
    beams = np.array([(1, 0, 0), (0, -1, 0), (0, 0, -1), (0, 0, 1), (-1, 0, 0)], np.float32)
    ranges = WORLD.cast(at(0, 0), np.ascontiguousarray(beams.T), 12)
    assert ranges == pytest.approx([3.5, 3, 2, 12, 12])


def test_another_drone_gives_returns_and_casts_a_shadow():
    points = Lidar(WORLD, MapperConfig(), 0, noise_m=0).scan(0, at(0, 0), [(1, 0, 2)]).points
    ahead = points[points[:, 0] > 0.99 * np.linalg.norm(points, axis=1)]
    assert len(ahead) > 10
    assert np.linalg.norm(ahead - (1, 0, 0), axis=1) == pytest.approx(DRONE_RADIUS_M, abs=1e-3)


def test_surface_points_lie_on_the_solids_at_their_spacing():
    points = WORLD.surface_points(0.1)
    assert np.abs(WORLD.distances(points)).max() < 1e-9
    assert cKDTree(points).query(points, k=2)[0].max() <= 0.1 + 1e-9


def test_a_forest_keeps_its_clearings_and_follows_its_seed():
    def grow(seed):
        return make_forest(seed, 50, ((0, 0), (30, 50)), keep_out=[(10, 10, 4)])

    assert len(grow(1).trunks) == 50
    assert grow(1).distances([10, 10, 1]) >= 4
    assert np.array_equal(grow(1).trunks, grow(1).trunks)
    assert not np.array_equal(grow(1).trunks, grow(2).trunks)


def test_a_forest_that_cannot_fit_is_refused():
    with pytest.raises(InputError, match="trunks fit"):
        make_forest(0, 50, ((0, 0), (2, 2)))
