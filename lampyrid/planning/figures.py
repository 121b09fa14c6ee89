"""Numbers that describe a solved problem."""

import numpy as np

from lampyrid.errors import InputError
from lampyrid.mapping import ObstacleMap
from lampyrid.planning.model.interval_bounds import Motion, lengths
from lampyrid.planning.model.result import Plan
from lampyrid.planning.offline import problem_task
from lampyrid.planning.verify.observability import sliding_windows, visible_shares
from lampyrid.settings.planning import Problem


def measure(problem: Problem, plan: Plan, obstacles: ObstacleMap | None = None) -> dict[str, float]:
    """The worst value over all robots, times and windows. A figure that can't apply is left out."""
    task, goals = problem_task(problem, obstacles)
    if plan.trajectories.keys() != set(task.ids):
        raise InputError("The plan must hold a trajectory for each of the problem's robots.")
    motion = Motion([plan.trajectories[robot] for robot in task.ids], task.limits.speed)
    figures = {
        "duration_s": motion.times[-1],
        "speed": motion.speeds.max(),
        "acceleration": motion.accelerations.max(),
    }
    if straight := lengths(goals - task.start[0]).sum():
        figures["detour"] = lengths(np.diff(motion.positions, axis=0)).sum() / straight - 1
    if obstacles is not None and len(obstacles.points):
        figures["obstacle_clearance_m"] = obstacles.exact_distances(motion.positions).min()
    if len(task.ids) > 1:
        windows = sliding_windows(task, motion)
        spectra = np.linalg.eigvalsh(windows.moments[:, : len(task.ids) - 1])
        figures["robot_clearance_m"] = motion.spacings().min()
        figures["edge_eigenvalue"] = spectra[..., 0].min()
        figures["sweep"] = spectra[..., :2].sum(axis=2).min()
        if task.needs.fourth_eigenvalue:
            figures["fourth_eigenvalue"] = windows.fourth_eigenvalues(task).min()
        if obstacles is not None:
            figures["visible_share"] = visible_shares(obstacles, motion)[0].min()
    return {name: float(value) for name, value in figures.items()}
