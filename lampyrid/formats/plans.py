"""Problem files in, and a plan's folder out."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path

import msgspec
import numpy as np

from lampyrid.formats.toml import load_settings
from lampyrid.planning.model.result import Plan
from lampyrid.settings.planning import Problem
from lampyrid.trajectory import Trajectory

RATE_HZ = 50
"""Of the samples written: 4 cm apart at the usual 2 m/s."""
SUMMARY = "plan.json"
PICTURE = "plan.png"
_HEADER = "t,x,y,z,vx,vy,vz,ax,ay,az"


class _Written(msgspec.Struct):
    robots: list[int]


def read_problem(path: Path, overrides: Sequence[str] = ()) -> Problem:
    """The problem, with its `map` made into a path that works from the present folder."""
    problem = load_settings(path, Problem, overrides)
    if problem.map is None:
        return problem
    cloud = path.parent / problem.map
    if not cloud.exists() and (portable := path.parent / problem.map.replace("\\", "/")).exists():
        cloud = portable
    return msgspec.structs.replace(problem, map=str(cloud))


def write_plan(folder: Path, plan: Plan, solve_ms: float, figures: Mapping[str, float]) -> None:
    """Replaces an earlier plan in the folder, so that no stale trajectory is left to be flown."""
    _remove_earlier(folder)
    for robot, trajectory in plan.trajectories.items():
        _write_samples(folder / f"{robot}.csv", trajectory, plan.duration_s)
    summary = {
        "status": plan.status,
        "reason": plan.reason,
        "solve_ms": round(solve_ms, 1),
        "robots": list(plan.trajectories),
        "figures": {name: round(value, 6) for name, value in figures.items()},
        "faults": [asdict(fault) for fault in plan.faults],
    }
    text = json.dumps(summary, indent=2, ensure_ascii=False)
    (folder / SUMMARY).write_text(text + "\n", encoding="utf-8")


def _remove_earlier(folder: Path) -> None:
    try:
        earlier = msgspec.json.decode((folder / SUMMARY).read_bytes(), type=_Written)
    except (FileNotFoundError, msgspec.DecodeError):
        return
    for name in (SUMMARY, PICTURE, *(f"{robot}.csv" for robot in earlier.robots)):
        (folder / name).unlink(missing_ok=True)


def _write_samples(path: Path, trajectory: Trajectory, duration_s: float) -> None:
    times = np.arange(math.ceil(duration_s * RATE_HZ) + 1) / RATE_HZ
    table = np.column_stack([times, *(trajectory.sample(times, order) for order in range(3))])
    np.savetxt(path, np.round(table, 6) + 0.0, "%.6f", ",", header=_HEADER, comments="")
