"""`lampyrid bench` reports what its benchmarks measure, and fails on a missed target."""

import json

import pytest
from PIL import Image

from lampyrid.errors import NoResultError
from lampyrid.geometry import Pose
from lampyrid.runtime.messages.operation import Phase
from lampyrid.tools.bench import motion
from lampyrid.tools.bench.figure import Figure, Point
from lampyrid.tools.bench.rigs.worst_kill import dangerous_moments
from lampyrid.tools.cli.bench import bench
from lampyrid.tools.sim.record import FlightRecord


def test_a_quick_benchmark_leaves_its_figures_and_a_picture(lampyrid, tmp_path):
    done = lampyrid("bench", "localization_solvers", "--quick", "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    figures = json.loads((tmp_path / "localization_solvers.json").read_text())
    optimal = [it["value"] for it in figures if it["at_least"] == 100]
    assert optimal == [100] * 5
    with Image.open(tmp_path / "localization_solvers.png") as picture:
        assert picture.height > picture.width


@pytest.mark.parametrize("value", [2.0, float("nan")])
def test_a_missed_target_is_named_and_its_figures_are_kept(value, monkeypatch, tmp_path):
    figures = [
        Figure("fine", 0.5, "m", at_most=1, point=Point("Errors", "ours", "drones", 3)),
        Figure("poor", value, "m", at_most=1, point=Point("Errors", "ours", "drones", 5)),
    ]
    monkeypatch.setattr(motion, "run", lambda quick: figures)
    with pytest.raises(NoResultError, match=r"target: poor\.$"):
        bench("motion", out=tmp_path)
    assert sorted(file.name for file in tmp_path.iterdir()) == ["motion.json", "motion.png"]


def test_an_unknown_benchmark_gets_the_list(lampyrid):
    done = lampyrid("bench", "speed")
    assert done.returncode == 2
    assert "expeditions" in done.stderr


def test_only_a_drone_with_another_behind_it_has_dangerous_moments():
    record = FlightRecord(range(1, 4), {})
    record.phase_began = {Phase.TRAVELLING: 1.0, Phase.LANDING: 3.0}
    for time in (step / 20 for step in range(200)):
        for drone, (x, y) in {1: (0, 0), 2: (1, 0), 3: (0, 3)}.items():
            pose = Pose.from_quaternion((x + 2 * time, y, 2), (0, 0, 0, 1))
            record.note_truth(time, drone, pose)
    moments = dangerous_moments(record)
    assert {drone for _, drone, _ in moments} == {2}
    assert moments[0][0] == pytest.approx(0.9, abs=0.06)
