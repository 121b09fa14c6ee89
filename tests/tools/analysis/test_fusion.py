"""`lampyrid fuse`, on logs and on a user's own clouds."""

import json
import shutil

import numpy as np
import pytest
from scipy.spatial import KDTree

from lampyrid.formats.clouds import read_cloud
from lampyrid.formats.tum import write_tum
from lampyrid.geometry import Pose
from lampyrid.mapping.blocks import CELLS, FREE, OCCUPIED, UNKNOWN
from lampyrid.mapping.changes import pack
from lampyrid.runtime.messages.estimation import Estimate
from lampyrid.runtime.messages.mapping import MapChange
from lampyrid.runtime.messages.placement import Placement
from lampyrid.tools.analysis.fusion.cloud import above_ground
from lampyrid.tools.analysis.fusion.files import picture_path
from lampyrid.tools.analysis.fusion.surfaces import Surfaces
from lampyrid.tools.analysis.logs.frame_history import FrameHistory
from lampyrid.tools.bench.logs import surface_errors_m
from tests.runtime.log.rig import pose, write_log

FRAMES = {1: Pose.identity(), 2: Pose.from_yaw((4, -2, 0.5), 2.0)}
WALL = np.random.default_rng(0).uniform((5, -3, 0), (5.01, 3, 3), (300, 3))


def block(x, code):
    """Its first cell has `code`."""
    codes = np.zeros((1, CELLS), np.uint8)
    codes[0, 0] = code
    return pack(np.array([[x, 0, 0]], np.int32), codes)


def test_the_fused_map_lies_on_the_true_trunks(flown, command, tmp_path):
    assert command("fuse", flown.logs, "--out", tmp_path / "a.ply", "--no-ground")[0] == 0
    errors_m = surface_errors_m(flown.flight, read_cloud(tmp_path / "a.ply"))
    assert len(errors_m) > 2000
    assert np.median(errors_m) < 0.15
    assert np.mean(errors_m > 0.5) < 0.02
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_the_map_of_a_lost_drone_comes_from_the_hosts(flown, copied, command, tmp_path):
    shutil.rmtree(copied / str(flown.follower))
    status, text = command("fuse", copied, "--out", tmp_path / "a.xyz", "--no-ground")
    assert (status, "points of drones 1, 2, 3" in text) == (0, True)
    assert np.median(surface_errors_m(flown.flight, read_cloud(tmp_path / "a.xyz"))) < 0.15


def test_a_surface_outlasts_the_rolling_grid_but_not_a_scan_that_sees_through_it():
    surfaces = Surfaces(0.25)
    changes = [(0, OCCUPIED), (1, OCCUPIED), (0, UNKNOWN), (1, FREE), (32, OCCUPIED), (0, OCCUPIED)]
    for time, change in enumerate(changes):
        surfaces.add(time, block(*change))
    points, times = surfaces.points()
    assert points[:, 0] == pytest.approx([0, 64], abs=0.125)
    assert times.tolist() == [0, 4]


def test_each_point_is_placed_by_its_own_time_and_epoch(command, tmp_path):
    """The frame drifts 1 m along y. An epoch after a long gap is never placed."""
    said = []
    for time in np.arange(0.0, 100.1, 0.5).tolist():
        frame = Placement.of(Pose.from_yaw((0, time / 100, 0), 0), drone=1, epoch=1, sigma_m=0.1)
        said += [
            (time, pose(time, (0.0, 9.0, 2.0), epoch=1)),
            (time, Estimate(1, time, "certified", "", 1.0, (frame,))),
        ]
    said.append((120.0, pose(120.0, epoch=2)))
    for time, epoch, x in ((10.0, 1, 1), (90.0, 1, 2), (120.0, 2, 3)):
        change = MapChange(1, epoch, epoch, time, (0, 0, 0), 0.05, 0, 1, block(x, OCCUPIED))
        said.append((time, change))
    write_log(tmp_path / "a.mcap", said)
    status, text = command("fuse", tmp_path / "a.mcap", "--out", tmp_path)
    assert (status, "Left out 1 points of drone 1" in text) == (0, True)
    points = sorted(read_cloud(tmp_path / "fused.pcd").tolist())
    assert np.array(points) == pytest.approx(np.array([[0.4, 0.1, 0], [0.8, 0.9, 0]]), abs=0.025)


def test_hindsight_mends_the_first_heading_and_keeps_a_jump():
    times, random = np.arange(0, 40, 0.3), np.random.default_rng(1)
    sigmas = np.maximum(0.3 - 0.1 * times, 0.05)
    yaws = np.where(times < 30, 0.0, 1.0) + 0.1 * sigmas * random.standard_normal(len(times))
    yaws[0] = 0.03
    rotations = np.array([Pose.from_yaw((0, 0, 0), yaw).rotation for yaw in yaws])
    here = np.zeros((len(times), 3))
    history = FrameHistory(times, rotations, here).smoothed(here, sigmas)
    assert [history.frame(time).yaw_rad for time in (-50, 29, 31)] == pytest.approx(
        [0, 0, 1], abs=0.003
    )


def test_sloping_ground_is_told_from_what_stands_on_it():
    x, y = np.random.default_rng(0).uniform(0, 10, (2, 5000))
    ground = np.column_stack([x, y, 0.25 * x])
    post = np.column_stack([np.full((20, 2), 5.0), np.linspace(2, 4, 20)])
    assert above_ground(np.vstack([ground, post])).tolist() == [False] * 5000 + [True] * 20


@pytest.fixture
def localized(tmp_path):
    """What `localize` would write, with robot 3 on the move, and each robot's view of one wall."""
    folder, lines = tmp_path / "localized", []
    folder.mkdir()
    for time in range(101):
        frames = FRAMES | {3: Pose.from_yaw((time / 50, 0, 0), 0)}
        frames = {n: [*it.translation, *it.quaternion] for n, it in frames.items()}
        sigmas = dict.fromkeys(frames, 0.1)
        lines.append(
            {"time": time, "status": "tracked", "position_sigma_m": sigmas, "frames": frames}
        )
    (folder / "estimates.jsonl").write_text("\n".join(map(json.dumps, lines)))
    for robot in (1, 2, 3):
        write_tum(folder / f"{robot}.tum", [0, 1], np.eye(2, 3), [[0, 0, 0, 1]] * 2)
    (tmp_path / "clouds").mkdir()
    for robot, frame in FRAMES.items():
        np.savetxt(tmp_path / "clouds" / f"robot{robot}.xyz", frame.inverse().apply(WALL))
    return folder


@pytest.mark.parametrize(("suffix", "far_m"), [("pcd", 4e6), ("ply", 4e6), ("XYZ", 0)])
def test_own_clouds_coincide_in_every_format(localized, command, tmp_path, suffix, far_m):
    wall, out = WALL + far_m, tmp_path / f"a.{suffix}"
    np.savetxt(tmp_path / "a@b=c.xyz", FRAMES[2].inverse().apply(wall))
    np.savetxt(tmp_path / "1.csv", wall, delimiter=",")
    clouds = tmp_path / "1.csv", f"2={tmp_path / 'a@b=c.xyz'}"
    assert command("fuse", localized, *clouds, "--out", out, "--voxel", 0)[0] == 0
    assert read_cloud(out) == pytest.approx(np.vstack([wall, wall]), abs=0.001, rel=0)


def test_a_folder_of_clouds_is_thinned_to_one_wall(localized, command, tmp_path):
    assert command("fuse", localized, tmp_path / "clouds", "--out", tmp_path / "a.xyz")[0] == 0
    points = read_cloud(tmp_path / "a.xyz")
    assert 250 < len(points) <= len(WALL)
    assert KDTree(WALL).query(points)[0].max() < 0.05


def test_a_time_picks_the_frame_and_without_one_drift_is_pointed_out(localized, command, tmp_path):
    cloud, out = f"3={tmp_path / 'clouds/robot1.xyz'}", ("--out", tmp_path / "a.xyz", "--voxel", 0)
    assert "its frame moves by up to" in command("fuse", localized, cloud, *out)[1]
    assert "moves" not in command("fuse", localized, f"{cloud}@75", *out)[1]
    assert read_cloud(out[1]) == pytest.approx(WALL + np.array([1.5, 0, 0]), abs=0.002)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--out a.pcd", "Name the clouds too"),
        ("clouds --out a.las", "Use .pcd, .ply, .xyz"),
        ("clouds --out clouds/robot1.xyz", "would replace this cloud"),
        ("clouds --out a.pcd --voxel -1", "--voxel"),
        ("7=clouds/robot1.xyz --out a.pcd", "never places robot 7"),
        ("1=nowhere.xyz --out a.pcd", "no such file"),
        ("localized/estimates.jsonl --out a.pcd", "no clear robot id"),
    ],
)
def test_bad_arguments_are_named(localized, command, monkeypatch, arguments, cause):
    monkeypatch.chdir(localized.parent)
    status, text = command("fuse", localized, *arguments.split())
    assert (status, cause in text) == (2, True)


def test_a_damaged_estimate_is_named_by_its_line(localized, command, tmp_path):
    with (localized / "estimates.jsonl").open("a") as file:
        file.write('\n{"time": 1')
    status, text = command("fuse", localized, tmp_path / "clouds", "--out", tmp_path)
    assert (status, "line 102" in text) == (2, True)


def test_a_picture_that_fuse_did_not_make_is_kept(tmp_path):
    (tmp_path / "site.png").write_bytes(b"a photograph")
    assert picture_path(tmp_path / "site.pcd") == tmp_path / "site-fused.png"
