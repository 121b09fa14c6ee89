"""`lampyrid localize` on recordings whose odometry is in bags."""

import shutil

import numpy as np
import pytest

from lampyrid.formats.recordings import read_recording, write_recording
from lampyrid.formats.tum import read_tum
from tests.formats.bags.writing import BagWriter
from tests.localization.swarms import weaving


@pytest.fixture(scope="module")
def text(tmp_path_factory):
    folder = tmp_path_factory.mktemp("text")
    write_recording(folder, weaving(seconds=6, seed=1).recording)
    return folder


@pytest.fixture(scope="module")
def poses(text, command):
    assert command("localize", text, "--out", text / "poses")[0] == 0
    return np.column_stack(read_tum(text / "poses/2.tum"))


def as_bags(text, folder, suffixes, decoy=False):
    (folder / "odometry").mkdir(parents=True)
    shutil.copy(text / "bearings.csv", folder)
    for (robot, track), suffix in zip(read_recording(text).odometry.items(), suffixes, strict=True):
        with BagWriter(folder / f"odometry/{robot}{suffix}") as bag:
            for pose in zip(*track, strict=True):
                bag.pose(f"/uav{robot}/odom", *pose, "Odometry")
            if decoy:
                bag.pose("/uav9/odom", *pose)
    return folder


@pytest.mark.parametrize("suffixes", [[".bag"] * 3, [".mcap", ".db3", ""]])
def test_bags_give_the_poses_that_text_gives(text, poses, suffixes, command, tmp_path):
    status, said = command("localize", as_bags(text, tmp_path, suffixes), "--out", tmp_path / "out")
    assert status == 0, said
    assert len(poses) > 10
    np.testing.assert_allclose(np.column_stack(read_tum(tmp_path / "out/2.tum")), poses, atol=1e-3)


def test_a_topic_is_asked_for_and_may_differ_by_robot(text, command, tmp_path):
    arguments = "localize", as_bags(text, tmp_path, [".bag"] * 3, True), "--out", tmp_path / "out"
    status, said = command(*arguments)
    assert (status, said.endswith("--odometry-topic: /uav1/odom, /uav9/odom.")) == (2, True)
    assert command(*arguments, "--odometry-topic", "/uav{id}/odom")[0] == 0
    status, said = command("localize", text, "--out", tmp_path, "--odometry-topic", "/odom")
    assert (status, "holds no ROS bag" in said) == (2, True)
