import math
import re

import numpy as np
import pytest
from scipy.spatial import KDTree

from lampyrid.errors import InputError
from lampyrid.formats.bags import clouds
from lampyrid.formats.clouds import read_cloud
from lampyrid.geometry import Pose
from lampyrid.quaternions import from_yaw
from lampyrid.tools.analysis.fusion.from_clouds import parse_sources
from tests.formats.bags.writing import KINDS, BagWriter

WALL = np.array([(5, y / 4, z / 4) for y in range(-6, 6) for z in range(4)])


@pytest.mark.parametrize("suffix", [*KINDS, ""])
def test_clouds_in_a_fixed_frame_are_joined(suffix, tmp_path):
    with BagWriter(tmp_path / f"site.{suffix}".rstrip(".")) as bag:
        bag.cloud("/map", 1, [*WALL[:20], (math.nan, 0, 0)], "camera_init")
        bag.cloud("/map", 2, np.empty((0, 3)), "")
        bag.cloud("/map", 3, WALL[20:], "camera_init")
    assert read_cloud(bag.path).tolist() == WALL.tolist()
    assert read_cloud(f"{bag.path}:/map").tolist() == WALL.tolist()


@pytest.mark.parametrize(
    "layout", [{"number": ">f4"}, {"number": "<f8"}, {"rows": 4, "padding": 6}]
)
def test_the_fields_are_found_in_any_layout(layout, tmp_path):
    with BagWriter(tmp_path / "site.bag") as bag:
        bag.cloud("/points", 1, WALL, "scanner", **layout)
    assert read_cloud(bag.path).tolist() == WALL.tolist()


@pytest.mark.parametrize(("choice", "shift_m"), [("", 0), (":/points:map", 100)])
def test_a_moving_sensor_s_scans_are_placed_by_tf(choice, shift_m, tmp_path):
    with BagWriter(tmp_path / "site.bag") as bag:
        bag.link("base", "lidar", 0, (0, 0, 0.5), topic="/tf_static")
        bag.link("map", "odom", 0, (100, 0, 0), topic="/tf_static")
        for time in (1, 3):
            bag.link("odom", "base", time, (time, 0, 0), from_yaw(time))
        for time in (0.5, 1.5, 2.5):
            seen = Pose.from_yaw((time, 0, 0.5), time).inverse().apply(WALL)
            bag.cloud("/points", time, [*seen, (0, 0, 0)], "lidar")
    expected = np.add([*WALL, *WALL], (shift_m, 0, 0))
    np.testing.assert_allclose(read_cloud(f"{bag.path}{choice}"), expected, atol=1e-5)


@pytest.mark.parametrize(
    ("topics", "cause"), [(["/a", "/b"], "several topics"), (["/a", "/a"], "no TF says")]
)
def test_what_a_refusal_offers_works(topics, cause, tmp_path):
    with BagWriter(tmp_path / "3.bag") as bag:
        for time, topic in enumerate(topics):
            bag.cloud(topic, time, WALL, "lidar")
    with pytest.raises(InputError, match=cause) as refusal:
        read_cloud(bag.path)
    offered = tmp_path / re.search(r"(3\.bag:/\S+)\.$", str(refusal.value))[1]
    assert len(read_cloud(offered)) == len(WALL) * topics.count("/a")
    assert [(it.robot, it.path) for it in parse_sources([str(offered)])] == [(3, offered)]


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (lambda bag: bag.cloud("/a", 1, WALL, cut=9), "fewer bytes than points"),
        (lambda bag: bag.link("odom", "base", 1, (0, 0, 0)), "no topic of PointCloud2, only /tf"),
        (lambda bag: [bag.cloud("/a", 1, WALL, it) for it in ("map", "odom")], "mixes clouds"),
        (
            lambda bag: [bag.link("odom", "base", 9, (0, 0, 0)), bag.cloud("/a", 1, WALL, "base")],
            "one clock",
        ),
    ],
)
def test_clouds_that_make_no_map_are_refused(write, cause, tmp_path):
    with BagWriter(tmp_path / "site.bag") as bag:
        write(bag)
    with pytest.raises(InputError, match=cause):
        read_cloud(bag.path)


def test_a_long_recording_is_thinned_and_loses_no_surface(tmp_path, monkeypatch):
    points = np.random.default_rng(0).uniform(0, (1, 1, 0.01), (3050, 3)) + np.array([5e5, -5e6, 0])
    with BagWriter(tmp_path / "site.bag") as bag:
        for time, scan in enumerate(np.array_split(points, 31)):
            bag.cloud("/map", time, scan, number="<f8")
    monkeypatch.setattr(clouds, "EXACT_POINTS", 150)
    thinned, reach_m = read_cloud(bag.path), clouds.CELL_M / 2 + 1e-6
    assert len(thinned) <= 400
    for one, other in ((points, thinned), (thinned, points)):
        assert KDTree(one).query(other, p=np.inf)[0].max() <= reach_m
    monkeypatch.setattr(clouds, "MAX_CELLS", 300)
    with pytest.raises(InputError, match="limit of 300 cubes"):
        read_cloud(bag.path)
