"""`lampyrid plan`, its problem file and what it writes."""

import json
import subprocess
import sys

import numpy as np
import pytest
from typer.testing import CliRunner

from lampyrid.errors import InputError, NoResultError
from lampyrid.formats.plans import read_problem
from lampyrid.tools.cli.main import app
from lampyrid.tools.sim.obstacles import Obstacles

PROBLEM = """\
bounds = [[-3, -4, 1], [11, 5, 4]]
frames = "full"
center = 7

[[robot]]
id = 2
start = [0, 2.5, 2]
goal = [8, 2.5, 2]

[[robot]]
id = 7
start = [0, 0, 2]
goal = [8, 0, 2]
"""
FLAT = ("--set", "bounds=[[-3, -4, 1.95], [11, 5, 2.05]]")


@pytest.fixture
def problem(tmp_path):
    (tmp_path / "problem.toml").write_text(PROBLEM)
    return tmp_path / "problem.toml"


def plan(problem, *options):
    arguments = ["plan", str(problem), "--out", str(problem.parent / "out"), *options]
    CliRunner().invoke(app, arguments, catch_exceptions=False)
    return summary(problem)


def summary(problem):
    return json.loads((problem.parent / "out" / "plan.json").read_text())


def test_a_map_in_another_frame_is_not_ignored(problem, tmp_path):
    (tmp_path / "utm.xyz").write_text("500000 5400000 300\n")
    with pytest.raises(InputError, match="Check its frame"):
        plan(problem, "--set", "map=utm.xyz")


def test_a_plan_past_a_trunk_is_written_as_specified(lampyrid, problem, tmp_path):
    world = Obstacles([(4, 0, 0.3, 5)])
    np.savetxt(tmp_path / "my trees.xyz", world.surface_points(0.08), "%.3f")
    out, elsewhere = tmp_path / "out", tmp_path.parent
    done = lampyrid("plan", problem, "--out", out, "--set", "map=my trees.xyz", cwd=elsewhere)
    assert done.returncode == 0, done.stderr
    assert {file.name for file in out.iterdir()} == {"2.csv", "7.csv", "plan.json", "plan.png"}
    written = summary(problem)
    assert (written["status"], written["reason"]) == ("ok", "")
    assert written["solve_ms"] > 0
    header, first, *_ = (out / "7.csv").read_text().splitlines()
    assert header == "t,x,y,z,vx,vy,vz,ax,ay,az"
    assert first == "0.000000,0.000000,0.000000,2.000000" + ",0.000000" * 6
    centre, other = (np.loadtxt(out / f"{k}.csv", delimiter=",", skiprows=1) for k in (7, 2))
    assert centre[:, 0] == pytest.approx(0.02 * np.arange(len(other)))
    assert centre[-1, 1:].tolist() == [8, 0, 2, *[0] * 6]
    assert np.gradient(centre[:, 1:7], 0.02, axis=0)[1:-1] == pytest.approx(
        centre[1:-1, 4:], abs=0.03
    )
    clearance = world.distances(np.array([centre[:, 1:4], other[:, 1:4]])).min()
    assert written["figures"]["obstacle_clearance_m"] == pytest.approx(clearance, abs=0.01)
    assert clearance >= 0.5


def test_a_refusal_leaves_no_earlier_trajectory_to_be_flown(problem):
    assert plan(problem)["robots"] == [2, 7]
    notes = problem.parent / "out" / "notes.csv"
    notes.write_text("mine")
    with pytest.raises(NoResultError, match=r"stay near a plane.*--allow-degraded"):
        plan(problem, *FLAT)
    assert summary(problem)["status"] == "refused"
    assert list(notes.parent.glob("*.csv")) == [notes]


def test_a_safe_plan_that_misses_the_bound_can_be_accepted(problem):
    written = plan(problem, *FLAT, "--allow-degraded")
    assert (written["status"], written["robots"]) == ("degraded", [2, 7])
    assert written["faults"][0]["rule"] == "certificate bound"


def test_bad_input_exits_with_2_and_writes_nothing(lampyrid, problem, tmp_path):
    done = lampyrid("plan", problem, "--out", tmp_path / "out", "--set", "limits.sped=3")
    assert done.returncode == 2
    assert "Did you mean `speed`?" in done.stderr
    assert "Traceback" not in done.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("center=3", r"`center` is 3. Give one of the robots' ids: \[2, 7\]"),
        ("robot.0.id=7", "Two robots have `id` 7"),
        ("robot.1.goal=[12, 0, 2]", "`goal` of robot 7 is outside `bounds`"),
        ("robot.1.start=[0, 0]", r"robot\[1\].start"),
        ("bounds=[[0, 0, 4], [9, 9, 1]]", "`bounds` is empty"),
        ("limits.speed=-1", "limits.speed"),
        ("limits.speed=nan", "finite"),
        ("certificate.bound=tight", "Choose from: edge, paper"),
        ("map=absent.xyz", "absent.xyz"),
    ],
)
def test_a_mistake_in_the_problem_is_named(problem, override, words):
    with pytest.raises(InputError, match=words):
        plan(problem, "--set", override)


def test_a_map_too_large_to_grid_is_refused(problem):
    np.savetxt(problem.parent / "far.xyz", [(-2, -3, 1), (900, 900, 3)])
    with pytest.raises(InputError, match="too large to grid"):
        plan(problem, "--set", "map=far.xyz", "--set", "bounds=[[-3, -4, 1], [999, 999, 4]]")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_problem_saved_on_windows_reads_the_same(problem, encoding):
    saved = problem.with_name("windows.toml")
    saved.write_bytes(f"# Forêt\n{PROBLEM}".replace("\n", "\r\n").encode(encoding))
    assert read_problem(saved) == read_problem(problem)


def test_the_types_and_the_launch_weave_load_without_numba():
    code = "import sys, lampyrid.planning.online.launch_weave; print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"
