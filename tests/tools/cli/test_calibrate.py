import json
import tomllib

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from lampyrid.formats.recordings import read_recording, write_recording
from lampyrid.localization import Calibration
from lampyrid.tools.analysis.logs.mountings import DroneFile, StatedCamera
from lampyrid.tools.analysis.report.calibration import calibration_lines
from lampyrid.tools.bench.rigs.localization_trials import Weave, with_cameras_turned
from lampyrid.tools.sim.hardware import TYPICAL
from tests.localization.swarms import weaving


def test_a_recording_keeps_its_cameras_and_levers_and_localize_writes_the_calibration(
    command, tmp_path
):
    recording = weaving(seconds=6, hardware=TYPICAL).recording
    write_recording(tmp_path / "in", recording)
    bearings = read_recording(tmp_path / "in").bearings
    assert (bearings.rigs, list(bearings.cameras)) == (
        recording.bearings.rigs,
        list(recording.bearings.cameras),
    )
    assert command("localize", tmp_path / "in", "--out", tmp_path / "out")[0] == 0
    found = json.loads((tmp_path / "out/calibration.json").read_text())["1"]
    assert (
        np.shape(found["camera_turns_rad"]) == np.shape(found["camera_turns_sigma_rad"]) == (2, 3)
    )
    assert 0 < found["delay_sigma_s"] < 0.05
    assert abs(found["scale"] - 1) < 3 * found["scale_sigma"]


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("rig.toml", "id = 2", "id = 7", "lists robot 7, and there is odometry only of 1, 2, 3"),
        ("rig.toml", "id = 2", "id = 1", "robot 1 is listed twice"),
        ("rig.toml", "led_position_m", "led_position", "Did you mean `led_position_m`?"),
        ("bearings.csv", ",1\n", ",2\n", "`camera` is 2, and rig.toml gives robot"),
        ("bearings.csv", ",1\n", ",-1\n", "`camera` is -1"),
        ("bearings.csv", ",camera\n", ",note\n", "Add a `camera` column"),
    ],
)
def test_a_rig_that_does_not_fit_the_recording_is_refused(command, tmp_path, file, old, new, words):
    write_recording(tmp_path, weaving(seconds=1, hardware=TYPICAL).recording)
    (tmp_path / file).write_text((tmp_path / file).read_text().replace(old, new))
    status, text = command("calibrate", tmp_path)
    assert status == 2
    assert words in text


def test_a_camera_that_faces_backwards_is_named_and_measured(command, tmp_path):
    trial = with_cameras_turned(weaving(2, 11, seed=2, hardware=TYPICAL), {(2, 0): (0, 0, 180)})
    write_recording(tmp_path, trial.recording)
    status, text = command("calibrate", tmp_path)
    first, second = text.split("# Drone 2")
    assert (status, "Too large" in first) == (0, False)
    assert "Too large to absorb in flight: camera 0 is turned 1" in second
    assert float(second.partition("turned ")[2].partition("°")[0]) > 174


def test_a_swarm_that_never_moved_exits_3_with_the_reason(command, tmp_path):
    write_recording(tmp_path, Weave(robots=2, amplitude_m=0).lasting(3).trial(0).recording)
    status, text = command("calibrate", tmp_path)
    assert (status, "do not sweep" in text) == (3, True)


@pytest.mark.parametrize("key", ["rotation_deg", "imu_rotation_deg"])
@pytest.mark.parametrize("stated_deg", [(0, 0, 180), (10, -30, 45), (0, 90, 0)])
def test_the_printed_lines_undo_the_error(key, stated_deg):
    turn = 0.05, 0.0, -0.03
    found = Calibration((turn,), ((0.005,) * 3,), -0.03, 0.002, 1.04, 0.03)
    file = DroneFile((StatedCamera("/dev/it's\n", latency_ms=5, **{key: stated_deg}),))
    tables = tomllib.loads("\n".join(calibration_lines(1, found, (), file)))
    stated, true = (
        Rotation.from_euler("xyz", it, degrees=True)
        for it in (stated_deg, tables["camera"][0][key])
    )
    assert (stated * true.inv()).as_rotvec() == pytest.approx(turn, abs=0.002)
    assert (tables["camera"][0]["latency_ms"], tables["odometry"]) == (-25, {"scale": 1.04})


def test_an_error_within_its_sigma_gets_no_line():
    found = Calibration(((0.01, 0, 0),), ((0.01,) * 3,), 0.004, 0.003, 1.005, 0.03)
    lines = list(
        calibration_lines(1, found, (), DroneFile((StatedCamera(rotation_deg=(0, 0, 0)),)))
    )
    assert tomllib.loads("\n".join(lines)) == {}
