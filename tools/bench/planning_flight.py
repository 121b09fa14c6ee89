"""Receding-horizon flight through an unknown forest, with true frames and perfect tracking.

It tests the planner and the mapper apart from the estimator and the autopilot.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from lampyrid.geometry import Array, Pose, Vector, as_vector
from lampyrid.mapping import ObstacleMap, SwarmMap
from lampyrid.planning import Leg, Plan, PlannerSettings, Trajectory, launch_weave, replan
from lampyrid.runtime.config.mapper import MapperConfig
from lampyrid.runtime.messages.mapping import MapChange, MapReceipt, Teammate, Teammates
from lampyrid.runtime.messages.odometry import Odometry
from lampyrid.services.mapper import MapperService
from lampyrid.settings import Frames
from lampyrid.tools.sim.lidar import Lidar, MemoryPoints
from lampyrid.tools.sim.obstacles import Obstacles, make_forest

STEP_S = 0.05
_SCAN_S, _REPLAN_S = 0.5, 1.0
_WEAVE_S, _PATIENCE_S = 8.0, 90.0
_SIGMA_M = 0.05
_MAP_REACH = np.array([11.0, 11.0, 0.0])


@dataclass
class Flight:
    """`positions` has a row every `STEP_S` from the start of the launch weave."""

    world: Obstacles
    positions: list[Array] = field(default_factory=list)
    plans: list[Plan] = field(default_factory=list)
    replan_ms: list[float] = field(default_factory=list)
    arrived: bool = False


def ring(robots: int, radius_m: float) -> Array:
    """Offsets of a centre and the others around it."""
    angles = 2 * np.pi * np.arange(1, robots) / max(robots - 1, 3)
    around = radius_m * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    return np.vstack([np.zeros(3), around])


def fly_forest(seed: int, robots: int, frames: Frames, settings: PlannerSettings) -> Flight:
    """Cross 50 trunks in a field of 50 m × 30 m."""
    entry, leave = np.random.default_rng(seed).uniform(-8, 8, 2)
    forest = make_forest(seed, 50, ((0, -15), (50, 15)))
    starts = ring(robots, 3.5) + np.array([-6.0, entry, 2.0])
    return fly(forest, starts, [(55.0, leave, 2.5)], frames, settings)


def fly(
    world: Obstacles,
    starts: Array,
    waypoints: Sequence[Vector],
    frames: Frames,
    settings: PlannerSettings,
) -> Flight:
    """Weave, then replan every second, each time on a map that is half a second old."""
    flight, robots = Flight(world), len(starts)
    sensors = _Sensors(world, robots)
    paths = {
        robot: launch_weave(place, robot, robots, 1.0, 1.0, settings.limits)
        for robot, place in enumerate(starts)
    }
    now, span = 0.0, _WEAVE_S
    while now < _PATIENCE_S and not flight.arrived:
        for since in np.arange(0, span - 1e-9, _SCAN_S):
            sensors.scan(now + since, np.array([path.state(since)[0] for path in paths.values()]))
        _follow(flight, paths, span)
        now += span
        states = {robot: path.state(span) for robot, path in paths.items()}
        paths = {robot: path.after(span) for robot, path in paths.items()}
        flown = np.array(flight.positions)
        leg = Leg(
            time_s=now,
            center=0,
            states=states,
            frames=frames,
            waypoints=waypoints,
            offsets=dict(enumerate(starts)),
            flown_times_s=STEP_S * np.arange(len(flown)),
            flown=dict(enumerate(flown.swapaxes(0, 1))),
            sigmas_m=dict.fromkeys(range(1, robots), _SIGMA_M),
            current=paths,
        )
        obstacles = sensors.obstacle_map(settings)
        began = time.thread_time()
        plan = replan(leg, obstacles, settings)
        flight.replan_ms.append(1000 * (time.thread_time() - began))
        flight.plans.append(plan)
        paths, span = dict(plan.trajectories) or paths, _REPLAN_S
        if plan.reaches_goal and plan.duration_s < 2 * _REPLAN_S:
            _follow(flight, paths, plan.duration_s)
            flight.arrived = True
        waypoints = waypoints[sum(passed <= span for passed in plan.waypoint_times_s) :]
    return flight


def _follow(flight: Flight, paths: dict[int, Trajectory], span_s: float) -> None:
    times = np.arange(0, span_s - 1e-9, STEP_S)
    flight.positions.extend(np.stack([path.sample(times) for path in paths.values()], axis=1))


class _Sensors:
    """Each drone's LiDAR and mapper, and the host's joined map."""

    def __init__(self, world: Obstacles, robots: int) -> None:
        config = MapperConfig()
        self._lidars = [Lidar(world, config, robot) for robot in range(robots)]
        self._inputs = [MemoryPoints() for _ in range(robots)]
        self._mappers = [MapperService(k, config, self._inputs[k]) for k in range(robots)]
        self._map, self._positions = SwarmMap(), np.zeros((robots, 3))

    def scan(self, now: float, positions: Array) -> None:
        self._positions, still = positions, (0.0, 0.0, 0.0)
        mates = [Teammate(k, as_vector(place), still, 0.0) for k, place in enumerate(positions)]
        for robot, mapper in enumerate(self._mappers):
            body, others = Pose.from_yaw(positions[robot], 0.0), np.delete(positions, robot, axis=0)
            mapper.handle(now, Teammates(robot, now, (*mates[:robot], *mates[robot + 1 :])))
            self._inputs[robot].send(self._lidars[robot].scan(now, body, others))
            place = as_vector(body.translation)
            mapper.handle(now, Odometry(now, place, body.quaternion, still, valid=True))
            for change in mapper.tick(now):
                assert isinstance(change, MapChange)
                mapper.handle(now, MapReceipt(robot, *self._map.apply(now, change)))

    def obstacle_map(self, settings: PlannerSettings) -> ObstacleMap:
        low, high = self._positions.min(axis=0), self._positions.max(axis=0)
        bounds = np.array([low - _MAP_REACH, high + _MAP_REACH])
        bounds[:, 2] = np.add(settings.height_band_m, (-1, 1))
        frames = dict.fromkeys(range(len(self._mappers)), Pose.identity())
        return self._map.obstacle_map(frames, bounds, drones=self._positions)
