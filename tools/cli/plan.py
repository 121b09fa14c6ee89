"""`lampyrid plan`."""

import time
from pathlib import Path
from typing import Annotated

import typer

from lampyrid.errors import InputError, NoResultError
from lampyrid.tools.cli.options import OutFolder, Overrides, make_folder
from lampyrid.tools.terminal import terminal

FAR_M = 1000.0  # A map that far from the bounds is in another frame, and would be ignored.


def plan(
    problem_file: Annotated[Path, typer.Argument(metavar="PROBLEM.toml", help="What to plan.")],
    out: OutFolder,
    overrides: Overrides = None,
    allow_degraded: Annotated[
        bool,
        typer.Option(
            "--allow-degraded", help="Accept a safe plan that misses the bound or visibility."
        ),
    ] = False,
) -> None:
    """Plan trajectories that take a swarm from its starts to its goals."""
    from lampyrid import planning
    from lampyrid.formats.clouds import read_cloud
    from lampyrid.formats.plans import PICTURE, read_problem, write_plan
    from lampyrid.planning.warm import warm_up
    from lampyrid.tools.analysis.report.plan_picture import draw_plan

    problem = read_problem(problem_file, overrides or ())
    points = None if problem.map is None else read_cloud(problem.map)
    make_folder(out)
    try:
        obstacles = None if points is None else planning.grid_obstacles(problem, points)
        if points is not None and obstacles is not None and not len(obstacles.points):
            warning = f"No point of {problem.map} is near `bounds`. Check its frame and unit."
            if len(points) and abs(points - points.clip(*problem.bounds)).max(axis=1).min() > FAR_M:
                raise InputError(warning)
            terminal.print(warning)
        with terminal.status("Compiling the planner; only the first run takes long"):
            warm_up()
        with terminal.status("Planning"):
            began = time.perf_counter()
            result = planning.solve(problem, obstacles)
            solve_ms = 1000 * (time.perf_counter() - began)
    except InputError as error:
        raise InputError(f"{problem_file}: {error}") from None

    attempt = result
    if result.status is planning.Status.DEGRADED and not allow_degraded:
        result = planning.Plan(planning.Status.REFUSED, {}, result.faults)
    figures = planning.measure(problem, result, obstacles) if result.trajectories else {}
    write_plan(out, result, solve_ms, figures)
    draw_plan(out / PICTURE, problem, attempt, obstacles)
    if not result.trajectories:
        safe = " The best attempt is safe, and --allow-degraded accepts it."
        raise NoResultError(f"No plan. {result.reason}{safe * bool(attempt.trajectories)}")
    terminal.print(
        f"{result.status}: {len(result.trajectories)} trajectories of {result.duration_s:.1f} s, "
        f"solved in {solve_ms:.0f} ms and written to {out}. {result.reason}".rstrip()
    )
