"""The check that decides whether trajectories may be flown. Nothing overrides it."""

import numpy as np

from lampyrid.geometry import Array, as_vector
from lampyrid.mapping.field import Mask
from lampyrid.planning.model.grid_kernels import mark_sensed
from lampyrid.planning.model.interval_bounds import Motion, lengths
from lampyrid.planning.model.result import Fault, Rule, format_position
from lampyrid.planning.model.task import GRACE_S, Task

# Rounding of coordinates as large as UTM's, so that a robot may rest on a face of the bounds.
_ROUNDING_M = 1e-7
_ADVICE = {
    Rule.OBSTACLE_CLEARANCE: "would come within {value:.2f} m of an obstacle {where}, and needs "
    "{limit:.2f} m. Choose a more open way.",
    Rule.ROBOT_CLEARANCE: "would come within {value:.2f} m of each other {where}, and need "
    "{limit:.2f} m. Give the swarm more room.",
    Rule.SILENT_ROBOT: "could come within {value:.2f} m horizontally {where}, and need "
    "{limit:.2f} m: the second is silent, and may be anywhere on or below its last path.",
    Rule.MIX: "would come within {value:.2f} m of each other {where} if the second stayed on an "
    "older plan, and need {limit:.2f} m.",
    Rule.STACKED: "would end {value:.2f} m apart horizontally {where}, and need {limit:.2f} m to "
    "land there.",
    Rule.SPEED: "would reach {value:.2f} m/s {where}. Raise `limits.speed`.",
    Rule.ACCELERATION: "would need {value:.2f} m/s² {where}. Raise `limits.acceleration`.",
    Rule.BOUNDS: "would leave the flight bounds {where}. Widen them.",
    Rule.SENSED: "would enter space that no sensor has seen {where}. Check the range sensors.",
}


def safety_faults(task: Task, motion: Motion) -> list[Fault]:
    """The first breach of each safety rule, earliest first."""

    def required(name: str, times: Array = motion.times) -> Array:
        usual = getattr(task.margins, name)
        early = (times[1:] <= GRACE_S).reshape(-1, *[1] * usual.ndim)
        floors: Array = np.where(early, getattr(task.grace, name), usual)
        return floors

    box = required("box")
    inside = np.minimum(motion.extents[:, 0] - box[:, 0], box[:, 1] - motion.extents[:, 1])
    clearances = motion.clearances(task.obstacles, float(task.margins.clearance.max()))
    at_least = {
        Rule.OBSTACLE_CLEARANCE: (clearances, required("clearance")),
        Rule.ROBOT_CLEARANCE: (motion.spacings(), required("spacing")),
        Rule.SILENT_ROBOT: (keep_out_distances(task, motion), required("keep_out")),
        Rule.SPEED: (-motion.speeds, -required("speed")),
        Rule.ACCELERATION: (-motion.accelerations, -required("acceleration")),
        Rule.BOUNDS: (1 + inside.min(axis=2) + _ROUNDING_M, np.ones(clearances.shape)),
        Rule.SENSED: (_sensed(task, motion).astype(float), np.ones(clearances.shape)),
    }
    faults = [_first_breach(task, motion, rule, *pair) for rule, pair in at_least.items()]
    ends = motion.positions[-1] * (1, 1, 0)
    aside = lengths(ends[:, None] - ends)
    if (aside < task.margins.landing).any():
        values = np.full((len(clearances), *aside.shape), np.inf)
        values[-1] = aside
        floors = np.broadcast_to(task.margins.landing, values.shape)
        faults.append(_first_breach(task, motion, Rule.STACKED, values, floors))
    if task.old.paths:
        both, least = task.old.spacings(motion.trajectories, task.limits.speed)
        floors = required("old_spacing", both.times)
        faults.append(_first_breach(task, both, Rule.MIX, least, floors))
    return sorted(filter(None, faults), key=lambda fault: fault.time_s)


def keep_out_distances(task: Task, motion: Motion) -> Array:
    """The least distance to each silent robot's space, of shape (intervals, robots, zones)."""
    least = np.empty((*motion.speeds.shape, len(task.zones)))
    for column, zone in enumerate(task.zones):
        distances = zone.to_lines(motion.positions)
        least[..., column] = motion.least_along(distances) - zone.slack_m
    return least


def _first_breach(
    task: Task, motion: Motion, rule: Rule, values: Array, floors: Array
) -> Fault | None:
    broken = ~(values >= floors)  # A NaN breaks every rule.
    if not broken.any():
        return None
    interval, *robots = map(int, np.unravel_index(broken.argmax(), broken.shape))
    series = np.moveaxis(values, 0, -1)[tuple(robots)]
    worst = (interval + int(series[interval:].argmin()), *robots)
    value, limit = float(values[worst]), float(floors[worst])
    time, position = float(motion.times[interval]), as_vector(motion.positions[interval, robots[0]])
    silent = tuple(zone.robot for zone in task.zones)
    others = {Rule.MIX: task.old.owners, Rule.SILENT_ROBOT: silent}.get(rule, task.ids)
    ids = (task.ids[robots[0]], *(others[other] for other in robots[1:]))
    who = f"Robot{'s' * (len(ids) > 1)} {' and '.join(map(str, ids))} "
    where = f"at {time:.1f} s, near {format_position(position)}"
    shown = -value if rule in (Rule.SPEED, Rule.ACCELERATION) else max(value, 0)
    # The last interval's floor, since the first may be lowered for a bad start, even below zero.
    usual = max(float(floors[(-1, *robots)]), 0)
    advice = _ADVICE[rule].format(value=shown, limit=usual, where=where)
    return Fault(
        rule, ids, time, position, abs(1 - value / max(limit, 1e-3, key=abs)), who + advice
    )


def _sensed(task: Task, motion: Motion) -> Mask:
    """Whether all within each robot's clearance has been sensed, up to each interval's end."""
    obstacles, shape = task.obstacles, motion.speeds.shape
    if obstacles is None or obstacles.sensed is None:
        return np.ones(shape, dtype=bool)
    cells = (motion.positions - obstacles.origin) / obstacles.resolution
    # A node stands for the half cell around it, and a ball under a cell wide could hold none.
    radius = max(task.limits.obstacle_clearance / obstacles.resolution + 0.5, 1.0)
    known = np.zeros(shape, bool)
    mark_sensed(obstacles.sensed, cells[1:], cells[0], radius, known)
    return known
