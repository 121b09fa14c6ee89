import math
import re

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from lampyrid.errors import InputError
from lampyrid.formats.bags.tracks import read_bag_track
from lampyrid.geometry import Pose
from lampyrid.quaternions import from_euler, from_yaw
from tests.formats.bags.writing import KINDS, BagWriter

TIMES = 1_700_000_000 + np.arange(40) / 16
POSES = [(t, (n / 10, -n / 20, 1), from_euler(0.1, -0.2, n / 10)) for n, t in enumerate(TIMES)]
ROWS = np.array([[time, *position, *turn] for time, position, turn in POSES])


def assert_is_the_track(track, rows=ROWS):
    times, positions, quaternions = track
    np.testing.assert_allclose(np.column_stack([times, positions]), rows[:, :4], rtol=0, atol=1e-6)
    turns = Rotation.from_quat(quaternions).inv() * Rotation.from_quat(rows[:, 4:])
    assert turns.magnitude().max() < 1e-6


@pytest.fixture(scope="module")
def crowded(tmp_path_factory):
    """A moving map frame, a body with a sensor on it, and two topics of poses."""
    with BagWriter(tmp_path_factory.mktemp("crowded") / "1.bag") as bag:
        bag.link("base", "lidar.top", 0, (0, 0, 0.5), from_yaw(math.pi / 2), "/tf_static")
        for time in TIMES[4], TIMES[-1]:
            bag.link("/map", "/odom", time, (time - TIMES[0], 0, 0), from_yaw(time - TIMES[0]))
        for time, position, turn in POSES:
            bag.link("odom", "base", time, position, turn)
            bag.pose("/uav1/odom", time, position, turn, "Odometry")
            bag.pose("/goal", time, (9, 9, 9), turn)
    return bag.path


@pytest.mark.parametrize("suffix", [*KINDS, ""])
@pytest.mark.parametrize("kind", ["Odometry", "PoseStamped", "TF"])
def test_the_only_topic_of_poses_is_read_by_its_headers_stamps(kind, suffix, tmp_path):
    with BagWriter(tmp_path / f"1.{suffix}".rstrip(".")) as bag:
        bag.cloud("/points", TIMES[0], np.ones((5, 3)))
        bag.link("base", "lidar", 0, (0, 0, 0.5), topic="/tf_static")
        for pose in POSES:
            bag.link("odom", "base", *pose) if kind == "TF" else bag.pose("/vio", *pose, kind)
    assert_is_the_track(read_bag_track(bag.path))


def test_several_candidates_are_listed_and_each_can_be_chosen(crowded):
    with pytest.raises(InputError, match="Choose one with --odometry-topic") as refusal:
        read_bag_track(crowded)
    choices = str(refusal.value).rpartition(": ")[2].rstrip(".").split(", ")
    assert choices == ["/goal", "/uav1/odom", "/tf:map.odom", "/tf:odom.base"]
    assert [len(read_bag_track(crowded, it).times) for it in choices] == [40, 40, 2, 40]


@pytest.mark.parametrize("topic", ["/uav1/odom", "uav1/odom", "odom", "/tf", "tf:/odom./base"])
def test_a_topic_may_be_named_briefly(crowded, topic):
    assert_is_the_track(read_bag_track(crowded, topic))


@pytest.mark.parametrize("is_inverse", [False, True])
def test_tf_is_followed_through_moving_and_static_links(crowded, is_inverse):
    rows = []
    for time, position, turn in POSES[4:]:
        odom = Pose.from_yaw((time - TIMES[0], 0, 0), time - TIMES[0])
        pose = odom @ Pose.from_quaternion(position, turn) @ Pose.from_yaw((0, 0, 0.5), math.pi / 2)
        pose = pose.inverse() if is_inverse else pose
        rows.append([time, *pose.translation, *pose.quaternion])
    topic = "/tf:lidar.top.map" if is_inverse else "/tf:map.lidar.top"
    assert_is_the_track(read_bag_track(crowded, topic), np.array(rows))


@pytest.mark.parametrize(
    ("topic", "cause"),
    [
        ("/vio", "has no poses on /vio. Choose one with --odometry-topic: /goal"),
        ("/tf:odom.wheel", "no pair of frames `odom.wheel`"),
        ("/tf:base.lidar.top", "gives no motion"),
    ],
)
def test_a_wrong_choice_is_refused(crowded, topic, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        read_bag_track(crowded, topic)


def test_poses_from_before_a_fix_are_left_out_and_the_rest_are_sorted(tmp_path):
    with BagWriter(tmp_path / "1.bag") as bag:
        bag.pose("/vio", 0, (0, 0, 0), (0, 0, 0, 1))
        bag.pose("/vio", TIMES[0] - 2, (0, 0, 0), (0, 0, 0, 0))
        bag.pose("/vio", TIMES[0] - 1, (math.nan, 0, 0), (0, 0, 0, 1))
        for pose in [*POSES[::-1], POSES[3]]:
            bag.pose("/vio", *pose)
    assert_is_the_track(read_bag_track(bag.path))


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (lambda bag, t, p, q: bag.pose("/vio", 0, p, q), "stamp is zero"),
        (lambda bag, t, p, q: bag.pose("/vio", 5, p, q), "message 2: message 1 has the same time"),
        (lambda bag, t, p, q: bag.pose("/vio", t, p, q, frame=f"{t}"), "mixes poses"),
        (lambda bag, t, p, q: bag.pose("/vio", t, p, (0, 0, 0, 0)), "no valid pose"),
        (lambda bag, t, p, q: bag.cloud("/points", t, [p]), "PoseStamped or TF, only /points"),
        (lambda bag, t, p, q: bag.link(f"{t}", "base", t, p, q), "several moving frames"),
    ],
)
def test_poses_that_make_no_track_are_refused(write, cause, tmp_path):
    with BagWriter(tmp_path / "1.bag") as bag:
        for pose in POSES[::10]:
            write(bag, *pose)
    with pytest.raises(InputError, match=cause):
        read_bag_track(bag.path)


@pytest.mark.parametrize(
    ("suffix", "remedy"), [("bag", "rosbag reindex"), ("mcap", "mcap recover"), ("db3", "damaged")]
)
def test_a_damaged_bag_is_refused(suffix, remedy, tmp_path):
    with BagWriter(tmp_path / f"1.{suffix}") as bag:
        for pose in POSES:
            bag.pose("/vio", *pose, "Odometry")
    whole = bag.path.read_bytes()
    for content, cause in ((whole[: len(whole) // 2], remedy), (b"", "1."), (b"t x y z", "1.")):
        bag.path.write_bytes(content)
        with pytest.raises(InputError, match=cause):
            read_bag_track(bag.path)


def test_real_bags_are_read_whole_and_tf_agrees_with_the_odometry_topic(real_data):
    ros1, ros2 = real_data / "ros/poses-ros1.bag", real_data / "ros/turtlebot-ros2.mcap"
    assert len(read_bag_track(ros1, "S-PTAM").times) == 5439
    odometry = np.column_stack(read_bag_track(ros2, "/odom"))
    assert len(odometry) == 2639
    assert_is_the_track(read_bag_track(ros2, "/tf"), odometry)
