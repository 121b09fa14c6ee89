"""The picture that `lampyrid plan` leaves beside a plan, or beside a refusal."""

from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from lampyrid.geometry import Array
from lampyrid.mapping import ObstacleMap
from lampyrid.planning import Plan, Problem
from lampyrid.planning.model.interval_bounds import Motion
from lampyrid.planning.model.task import Task
from lampyrid.planning.offline import problem_task
from lampyrid.planning.verify.observability import sliding_windows

_Colour = tuple[float, float, float]
_MOST_POINTS = 60_000  # Of the map. More would only cover each other, and take longer.
_SIGHT_LINES = 24  # Moments at which lines of sight are drawn. More would hide the paths.
_LEGEND_ROBOTS = 10  # Named in the legend, which has room for no more.


def draw_plan(path: Path, problem: Problem, plan: Plan, obstacles: ObstacleMap | None) -> None:
    task, goals = problem_task(problem, obstacles)
    paths = [plan.trajectories[robot] for robot in task.ids] if plan.trajectories else []
    motion = Motion(paths, task.limits.speed) if paths else None
    colours = [(0.0, 0.0, 0.0), *(colormaps["tab10"](k % 10)[:3] for k in range(len(goals) - 1))]

    figure = Figure(figsize=(11, 8.5 if motion else 6), layout="constrained")
    layout = "TTT;HSB" if motion else "T"
    panels = figure.subplot_mosaic(layout, height_ratios=[2.4, 1] if motion else [1])
    names = {"T": "top", "H": "height", "S": "speed", "B": "bound"}
    axes = {names[letter]: panel for letter, panel in panels.items()}
    missed = ", ".join(dict.fromkeys(fault.rule for fault in plan.faults))
    figure.suptitle(f"Not met: {missed}" if missed else f"Plan of {plan.duration_s:.1f} s")
    _from_above(axes["top"], task, goals, motion, colours)
    for fault in plan.faults:
        axes["top"].plot(*fault.position[:2], "X", color="red", markersize=11)
    if motion:
        for name in ("height", "speed"):
            axes[name].set_prop_cycle(color=colours)
        axes["height"].plot(motion.times, motion.positions[..., 2])
        axes["height"].set(xlabel="time (s)", ylabel="z (m)")
        axes["speed"].plot(motion.times[1:], motion.speeds)
        axes["speed"].axhline(task.limits.speed, color="red", linestyle="--")
        axes["speed"].set(xlabel="time (s)", ylabel="speed (m/s)")
        _bound(axes["bound"], task, motion, np.array(colours))
    figure.savefig(path, dpi=110)


def _from_above(
    axes: Axes, task: Task, goals: Array, motion: Motion | None, colours: list[_Colour]
) -> None:
    low, high = task.box
    shown = motion.positions if motion else np.array([task.start[0], goals])
    if task.obstacles is not None:
        points, margin = task.obstacles.points, task.limits.obstacle_clearance
        heights = (shown[..., 2].min(), shown[..., 2].max()) if motion else (low[2], high[2])
        points = points[(points[:, 2] > heights[0] - margin) & (points[:, 2] < heights[1] + margin)]
        points = points[:: 1 + len(points) // _MOST_POINTS]
        axes.plot(
            *points.T[:2], ".", color="0.55", markersize=1.5, label="obstacles at these heights"
        )
    if motion:
        for places in motion.positions[:: 1 + len(motion.times) // _SIGHT_LINES]:
            for other in places[1:]:
                axes.plot(*np.array([places[0], other]).T[:2], color="gold", linewidth=0.6)
    for row, (robot, colour) in enumerate(zip(task.ids, colours, strict=True)):
        name = f"robot {robot}{' (centre)' * (row == 0)}" if row < _LEGEND_ROBOTS else None
        axes.plot(*task.start[0, row, :2], "o", color=colour, label=name)
        axes.plot(*goals[row, :2], "*", color=colour, markersize=10)
        if motion:
            axes.plot(*motion.positions[:, row, :2].T, color=colour)
    width, depth, _ = high - low
    # An artist, unlike a patch, leaves the view on the flight however large the bounds are.
    axes.add_artist(Rectangle(tuple(low[:2]), width, depth, fill=False, color="0.6", linestyle=":"))
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal", adjustable="datalim")
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=6, frameon=False)


def _bound(axes: Axes, task: Task, motion: Motion, colours: Array) -> None:
    """How many times over each window meets the strictest of its needs."""
    needs = task.needs
    if not needs.sweep.any():
        axes.set_axis_off()
        return
    windows = sliding_windows(task, motion)
    spectra = np.linalg.eigvalsh(windows.moments[:, : len(needs.sweep)])
    shares = spectra[..., :2].sum(axis=2) / np.maximum(needs.sweep, 1e-12)
    if needs.eigenvalue:
        shares = np.minimum(shares, spectra[..., 0] / needs.eigenvalue)
    if needs.fourth_eigenvalue:
        fourth = windows.fourth_eigenvalues(task)[:, None]
        shares = np.minimum(shares, fourth / needs.fourth_eigenvalue)
    axes.set_prop_cycle(color=colours[1:])
    axes.plot(motion.times[windows.ends], shares, marker="." if len(shares) < 5 else "")
    axes.axhline(1, color="red", linestyle="--")
    axes.set(xlabel="end of the window (s)", ylabel="eigenvalue / bound", ylim=(0, None))
