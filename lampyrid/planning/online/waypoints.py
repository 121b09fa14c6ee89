"""The centre's waypoints: the course through them, and when a plan passes each."""

import math
from collections.abc import Sequence

import numpy as np

from lampyrid.geometry import Array, as_vector
from lampyrid.planning.frontend.initial_guess import Course
from lampyrid.planning.frontend.route import (
    STAND_OFF_M,
    Route,
    SearchSettings,
    find_route,
    nearest_free,
)
from lampyrid.planning.model.interval_bounds import lengths
from lampyrid.planning.model.request import Leg
from lampyrid.planning.model.result import Fault, Rule, format_position
from lampyrid.planning.model.task import Task
from lampyrid.planning.online.braking import straight_stop
from lampyrid.planning.online.task_builder import finite, formation
from lampyrid.settings.planning import PlannerSettings
from lampyrid.trajectory import Trajectory

_HORIZON_S = 25.0  # A slow swarm plans no farther ahead than this, which bounds the pieces.
_MOST_WAYPOINTS = 50  # Looked at in one plan, since each may need a search for a free place.
_LOITER_S = 5.0  # The least duration of a plan that does not end at the goal, so that it can weave.
_WORTH_MOVING_M = 1.0  # A blocked swarm moves only to get this much nearer to its waypoint.


class Itinerary:
    """A waypoint in an obstacle or out of bounds is passed at a free place, if one is near."""

    def __init__(self, task: Task, leg: Leg, settings: PlannerSettings) -> None:
        self._task, self._clock_s, self._radius = task, leg.time_s, settings.waypoint_radius_m
        self._horizon = min(settings.horizon_m, _HORIZON_S * task.limits.speed)
        self._offsets = np.array([formation(leg, task.ids, task.start[0])] * 2)
        self._asked = finite(leg.waypoints, (-1, 3), "waypoints")
        self._targets = [nearest_free(task, point) for point in self._asked[:_MOST_WAYPOINTS]]
        self._current = leg.current.get(leg.center)
        self._passed = 0
        while self._passed < len(self._targets) - 1 and self._is_at(self._passed, task.start[0, 0]):
            self._passed += 1

    def continues(self, positions: Array) -> bool:
        """Whether a centre that flies these positions is still well short of its next waypoint."""
        if not self._targets:
            return False
        distances = lengths(positions - self._targets[self._passed])
        return bool(distances.min() > 2 * self._radius and distances[-1] < distances[0])

    def course(
        self, options: SearchSettings, lead: Sequence[Trajectory] = (), lead_s: float = 0.0
    ) -> tuple[Course, Fault | None]:
        """Through the waypoints as far as the horizon, and the fault if one can't be reached."""
        start = lead[0].state(lead_s) if lead else self._task.start[:, 0]
        first = start
        horizon = max(self._horizon - math.dist(start[0], self._task.start[0, 0]), 1.0)
        route, route_fault, settles = Route(start[:1]), None, False
        via_points: list[tuple[float, Array]] = []
        if not self._targets:
            route = self._to_rest(start, options)
        for index in range(self._passed, len(self._targets)):
            target, left = self._targets[index], horizon - route.length
            part, arrived = find_route(self._task, start, target, options, left + 5.0)
            route = Route(np.vstack([route.points, part.points[1:]]))
            start = np.array([route.points[-1], np.zeros(3)])
            if route.length > horizon and arrived:
                break
            if not self._is_at(index, start[0]):
                route_fault = self._no_way(index, start[0])
                # Places that are about as near may lie all round the waypoint. Stay at this one.
                gain_m = math.dist(route.points[0], target) - math.dist(start[0], target)
                if not via_points and gain_m < _WORTH_MOVING_M:
                    route = Route(route.points[:1]) if lead else self._to_rest(first, options)
                break
            via_points.append((route.length, target))
            settles = index == len(self._asked) - 1
        course = Course(
            route.cut(horizon),
            self._offsets,
            free_ends=True,
            settles=settles,
            least_s=1.0 if settles else _LOITER_S,
            clock_s=self._clock_s,
            via_points=via_points[:-1] if settles else via_points,
            via_radius_m=self._radius / 2,
            lead=lead,
            lead_s=lead_s,
        )
        return course, route_fault

    def passes(self, path: Trajectory) -> tuple[tuple[float, ...], bool]:
        """When the centre passes each waypoint, and whether it comes to rest at the last."""
        times = np.linspace(0, path.duration, 2 + int(20 * path.duration))
        positions = path.sample(times)
        passes: list[float] = []
        sample = 0
        for index, target in enumerate(self._targets):
            if index == len(self._asked) - 1:
                arrives = self._is_at(index, positions[-1])
                return (*passes, *[path.duration] * arrives), arrives
            near = lengths(positions[sample:] - target) <= self._radius
            sample += int(near.argmax())
            if not self._is_at(index, positions[sample]):
                break
            passes.append(float(times[sample]))
        return tuple(passes), False

    def _to_rest(self, start: Array, options: SearchSettings) -> Route:
        place = resting_place(self._task, self._current)
        return find_route(self._task, start, place, options, self._horizon)[0]

    def _is_at(self, index: int, position: Array) -> bool:
        return (
            math.dist(position, self._targets[index]) <= self._radius
            and math.dist(self._asked[index], self._targets[index]) <= STAND_OFF_M
        )

    def _no_way(self, index: int, nearest: Array) -> Fault:
        position = as_vector(nearest)
        low, high = self._task.box
        is_inside = ((low <= self._asked[index]) & (self._asked[index] <= high)).all()
        cause = "obstacles" if is_inside else "the flight bounds"
        message = (
            f"Route: {cause} bar the way to the waypoint "
            f"{format_position(as_vector(self._asked[index]))}; the swarm gets as near as "
            f"{format_position(position)}. Give another waypoint."
        )
        return Fault(Rule.ROUTE, self._task.ids[:1], 0.0, position, 1.0, message)


def resting_place(task: Task, current: Trajectory | None) -> Array:
    """Where the centre can stop; the last plan's end if near, so that a wait doesn't wander."""
    stop = straight_stop(task.start, task.limits)[0]
    place: Array = stop.state(stop.duration)[0]
    if current and math.dist(end := current.state(current.duration)[0], place) < 1.5:
        place = end
    return nearest_free(task, place, off_old_paths=True)
