"""Planning a whole problem, from rest to rest, on a map that is known."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from msgspec import structs
from numpy.typing import ArrayLike

from lampyrid.geometry import Array, as_vector
from lampyrid.mapping import ObstacleMap
from lampyrid.planning.backend.optimiser import Optimiser
from lampyrid.planning.frontend.initial_guess import Course, Guess, Style, lay_out
from lampyrid.planning.frontend.route import Route, SearchSettings, find_route
from lampyrid.planning.model.interval_bounds import Motion, lengths
from lampyrid.planning.model.result import Fault, Plan, Rule, Status, format_position
from lampyrid.planning.model.task import Margins, Needs, Task
from lampyrid.planning.verify.observability import observability_faults
from lampyrid.planning.verify.safety import safety_faults
from lampyrid.settings.planning import Problem
from lampyrid.trajectory import Trajectory

_EVALUATIONS = 400  # Of the cost, in one round. Counting these and not time makes plans repeat.
_ROUNDS = 4  # For each guess, with stiffer penalties in each.
_NODES = 1_500_000  # In one search. They take about 115 MB.
# Tried in turn: the usual one, one that seeks wide gaps, and one for narrow gaps.
_SEARCHES = (
    SearchSettings(_NODES),
    SearchSettings(_NODES, clearance_weight=12.0),
    SearchSettings(_NODES, 1.0, fineness=2.0),
)
# Tried in turn, each slower than the last and with its weave in another phase.
_STYLES = (Style(), Style(0.7, pace=0.6, phase=2.0), Style(1.5, pace=0.4, phase=4.0))
_FINE_CELLS = 4e6  # A grid of 0.1 m that would have more cells than this is made coarser.
# A shorter flight is paced as one of this length, so that it has speed to weave.
_LEAST_WAY_M = 10.0


def grid_obstacles(problem: Problem, points: ArrayLike) -> ObstacleMap:
    """Grid the part of the problem's bounds that lies near the points, for `solve`."""
    clearance = problem.limits.obstacle_clearance
    reach = max(2.0, clearance + 1.5)
    cloud = np.asarray(points, dtype=float).reshape(-1, 3)
    cloud = cloud[np.isfinite(cloud).all(axis=1)]
    low, high = np.array(problem.bounds)
    cloud = cloud[((cloud > low - reach) & (cloud < high + reach)).all(axis=1)]
    near = cloud if len(cloud) else low[None]
    box = np.clip([near.min(axis=0) - reach, near.max(axis=0) + reach], low, high)
    roomy = float(np.prod(box[1] - box[0]) / _FINE_CELLS) ** (1 / 3)
    coarsest = max(clearance / 2, 0.2)
    resolution = problem.resolution or min(max(roomy, 0.1), coarsest)
    return ObstacleMap.from_points(cloud, box, resolution, reach_m=reach)


def solve(problem: Problem, obstacles: ObstacleMap | None = None) -> Plan:
    """The first plan that passes every check; failing that, the best safe one, or a refusal."""
    task, goals = problem_task(problem, obstacles)
    for ends, name in ((task.start[0], "start"), (goals, "goal")):
        if fault := _too_close(task, ends, name):
            return Plan(Status.REFUSED, {}, (fault,))
    paced = _paced(task, goals)
    best = _best_attempt(task, paced, goals, relaxed=False)
    if best.trajectories or best.faults[0].rule is Rule.ROUTE:
        return best
    # Straining for the estimator may be what broke safety. If so, that is the fault to name.
    relaxed = (_best_attempt(task, aim, goals, relaxed=True) for aim in paced.relaxations())
    return next((plan for plan in relaxed if plan.trajectories), best)


def _paced(task: Task, goals: Array) -> Task:
    """The speed limit scales the optimiser, so one that is out of reach is lowered."""
    way_m = max(float(lengths(goals - task.start[0]).max()), _LEAST_WAY_M)
    speed = min(task.limits.speed, math.sqrt(task.limits.acceleration * way_m))
    return replace(task, limits=structs.replace(task.limits, speed=speed))


def _best_attempt(task: Task, aim: Task, goals: Array, *, relaxed: bool) -> Plan:
    """Optimise for `aim`, and judge by `task`. A `relaxed` aim is content with any safe plan."""
    attempts: list[Plan] = []
    for guess in _guesses(aim, goals):
        if isinstance(guess, Fault):
            attempts = [plan for plan in attempts if plan.trajectories]
            attempts.append(Plan(Status.REFUSED, {}, (guess,)))
            break
        optimiser = Optimiser(aim, guess)
        for _ in range(_ROUNDS):
            plan = _judge(task, optimiser.improve(_EVALUATIONS))
            if plan.status is Status.OK or (plan.trajectories and relaxed):
                return plan
            attempts.append(plan)
            optimiser.raise_weights(was_safe=bool(plan.trajectories))
    return min(attempts, key=lambda p: (not p.trajectories, sum(f.shortfall for f in p.faults)))


def problem_task(problem: Problem, obstacles: ObstacleMap | None) -> tuple[Task, Array]:
    """The task, and the robots' goals in its order."""
    robots = sorted(problem.robot, key=lambda robot: (robot.id != problem.center, robot.id))
    start = np.zeros((3, len(robots), 3))
    start[0] = [robot.start for robot in robots]
    goals = np.array([robot.goal for robot in robots], dtype=float)
    ranges = np.maximum(lengths(start[0, 1:] - start[0, 0]), lengths(goals[1:] - goals[0]))
    margins = Margins.of(problem.limits, np.array(problem.bounds, float), np.zeros(len(robots)))
    task = Task(
        ids=tuple(robot.id for robot in robots),
        start=start,
        limits=problem.limits,
        margins=margins,
        grace=margins,
        obstacles=obstacles,
        steering=obstacles,
        needs=Needs.of(problem.certificate, problem.frames, problem.terms, ranges),
        terms=problem.terms,
        flown_times=np.zeros(0),
        flown=np.zeros((0, len(robots), 3)),
    )
    return task, goals


def _judge(task: Task, trajectories: list[Trajectory]) -> Plan:
    motion = Motion(trajectories, task.limits.speed)
    if faults := safety_faults(task, motion):
        return Plan(Status.REFUSED, {}, tuple(faults))
    faults = observability_faults(task, motion)
    return Plan(
        Status.DEGRADED if faults else Status.OK,
        dict(sorted(zip(task.ids, trajectories, strict=True))),
        tuple(faults),
        (trajectories[0].duration,),
        reaches_goal=True,
    )


def _guesses(task: Task, goals: Array) -> Iterator[Guess | Fault]:
    """Likeliest first. A fault says that some robot has no way to its goal at all."""
    offsets = np.array([task.start[0] - task.start[0, 0], goals - goals[0]])
    least_s = min(0.6 * task.needs.window_s, 6.0) if task.needs.sweep.any() else 0.5
    courses: list[Course] = []
    for options in _SEARCHES if task.obstacles else _SEARCHES[:1]:
        route, arrived = find_route(task, task.start[:, 0], goals[0], options)
        if arrived:
            courses.append(Course(route, offsets, free_ends=False, settles=True, least_s=least_s))
            yield lay_out(task, courses[-1], _STYLES[0])
    if not courses:
        yield _no_way(task, 0, route)
    for style in _STYLES[1:]:
        for course in courses:
            yield lay_out(task, course, style)
    if task.obstacles:
        for robot in range(1, len(goals)):
            route, arrived = find_route(task, task.start[:, robot], goals[robot], _SEARCHES[-1])
            if not arrived:
                yield _no_way(task, robot, route)
        yield lay_out(task, courses[0], Style(pace=0.5, apart=_SEARCHES[-1]))


def _no_way(task: Task, robot: int, route: Route) -> Fault:
    position = as_vector(route.points[-1])
    message = (
        f"Found no way to the goal of robot {task.ids[robot]} that keeps "
        f"{task.limits.obstacle_clearance:g} m from obstacles; the search got as near as "
        f"{format_position(position)}. Widen `bounds`, so that there is a way round."
    )
    return Fault(Rule.ROUTE, (task.ids[robot],), 0.0, position, 1.0, message)


def _too_close(task: Task, positions: Array, name: str) -> Fault | None:
    """A start or goal that itself breaks a clearance."""
    resting = Motion([Trajectory.at_rest(position, 0.01) for position in positions], 1.0)
    spacings = resting.spacings()[0]
    clearances = resting.clearances(task.obstacles, task.limits.obstacle_clearance)[0]
    for rule, values, limit in (
        (Rule.ROBOT_CLEARANCE, spacings, task.limits.robot_clearance),
        (Rule.OBSTACLE_CLEARANCE, clearances, task.limits.obstacle_clearance),
    ):
        if values.min() > limit:
            continue
        robots = np.unravel_index(values.argmin(), values.shape)
        ids = tuple(task.ids[robot] for robot in robots)
        other = f"that of robot {ids[1]}" if len(ids) > 1 else "an obstacle"
        message = (
            f"The {name} of robot {ids[0]} is {values.min():.2f} m from {other}, and needs more "
            f"than {limit:g} m. Move it, as `limits.{rule.replace(' ', '_')}` asks."
        )
        shortfall = 1 - float(values.min()) / limit
        return Fault(rule, ids, 0.0, as_vector(positions[robots[0]]), shortfall, message)
    return None
