import json
import re

import pytest

from lampyrid.formats.recordings import write_recording
from lampyrid.formats.tum import read_tum
from lampyrid.tools.bench import localization_recordings
from lampyrid.tools.bench.rigs.localization_swarm import errors
from lampyrid.tools.bench.rigs.localization_trials import Weave
from tests.conftest import ROOT
from tests.localization.swarms import weaving


@pytest.fixture(scope="module")
def trial():
    return weaving(seconds=8, seed=1)


@pytest.fixture
def folder(trial, tmp_path):
    write_recording(tmp_path / "flight", trial.recording, trial.truth)
    return tmp_path / "flight"


def records(out):
    return [json.loads(line) for line in (out / "estimates.jsonl").read_text().splitlines()]


def test_it_writes_poses_and_estimates_without_reading_the_truth(lampyrid, trial, folder, tmp_path):
    (folder / "truth/1.tum").write_text("not for the estimator")
    done = lampyrid(
        "localize", folder, "--out", tmp_path / "out", "--set", "noise.bearing_rad=0.04"
    )
    assert done.returncode == 0, done.stderr
    tracks = {robot: read_tum(tmp_path / "out" / f"{robot}.tum") for robot in trial.truth}
    assert errors(trial.truth, tracks).metres.mean() < 0.15
    assert errors(trial.truth, tracks).degrees.mean() < 2
    first, *_, last = records(tmp_path / "out")
    assert (first["status"], first["position_sigma_m"]) == ("refused", {})
    assert (last["status"], last["certified_on"], last["reason"]) == ("certified", "graph", "")
    assert last["certificate_eigenvalue"] > 0
    assert list(last["position_sigma_m"]) == list(last["frames"]) == ["1", "2", "3"]


def test_poses_that_it_did_not_write_are_never_replaced(lampyrid, folder, tmp_path):
    (tmp_path / "2.tum").write_text("as flown")
    done = lampyrid("localize", folder, "--out", tmp_path)
    assert (done.returncode, (tmp_path / "2.tum").read_text()) == (2, "as flown")
    assert "2.tum is not from an earlier `localize`" in done.stderr


def test_a_rigid_swarm_exits_3_and_leaves_no_earlier_poses(lampyrid, folder, tmp_path):
    out = tmp_path / "out"
    assert lampyrid("localize", folder, "--out", out).returncode == 0
    (out / "9.tum").write_text("the user's own")
    write_recording(
        tmp_path / "rigid", Weave(robots=2, amplitude_m=0).lasting(5).trial(0).recording
    )
    done = lampyrid("localize", tmp_path / "rigid", "--out", out)
    assert done.returncode == 3
    assert "Robots 1, 2: the bearings do not sweep" in done.stderr
    poses = {path.name: path.read_text() for path in out.glob("*.tum")}
    assert poses == {"1.tum": "", "2.tum": "", "9.tum": "the user's own"}


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["nowhere", "--out", "out"], "nowhere: no such folder"),
        (["flight", "--out", "flight/odometry"], "would replace the recording"),
        (["flight", "--out", "out", "--set", "window=5"], "Did you mean `window_s`?"),
    ],
)
def test_bad_input_exits_2_and_loses_nothing(lampyrid, folder, arguments, words):
    before = (folder / "odometry/1.tum").read_bytes()
    done = lampyrid("localize", *arguments, cwd=folder.parent)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert words in done.stderr
    assert (folder / "odometry/1.tum").read_bytes() == before


def test_the_benchmark_compares_both_methods_on_a_users_folder(folder):
    figures = {figure.name: figure.value for figure in localization_recordings.run(folder.parent)}
    assert 0 < figures["flight, default: mean error"] < figures["flight, paper: mean error"]


def test_the_examples_in_the_manual_print_what_it_says(capsys):
    page = (ROOT / "docs/localization.md").read_text()
    scope, examples = {}, re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    assert examples
    for example in examples:
        exec(example, scope)
        assert capsys.readouterr().out.splitlines() == re.findall(r"(?m)^# (.*)", example)
