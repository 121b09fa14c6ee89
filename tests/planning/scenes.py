"""Small worlds, swarms and trajectories for the planner's tests."""

import numpy as np
from hypothesis import strategies

from lampyrid.mapping import ObstacleMap
from lampyrid.planning import Leg, Trajectory
from lampyrid.planning.model.hermite import hermite_trajectories
from lampyrid.tools.bench.planning import crossing
from lampyrid.tools.bench.rigs.planning_flight import ring
from lampyrid.tools.sim.obstacles import Obstacles

BOUNDS = ((-6, -6, 0.5), (18, 6, 5))
AHEAD = np.array([12.0, 0, 0])
seeds = strategies.integers(0, 2**32 - 1)


def places(robots):
    return ring(robots, 2.5) + np.array([0, 0, 2.5])


def problem_of(robots):
    return crossing(places(robots), places(robots) + AHEAD, BOUNDS)


def wall(door_m):
    """Across the way at x = 6, with a door that begins at y = 1."""
    return Obstacles(boxes=[((6, -7, 0), (6.1, 1, 6)), ((6, 1 + door_m, 0), (6.1, 7, 6))])


def gridded(world, **options):
    box = ((-8, -8, 0), (26, 8, 5))
    return ObstacleMap.from_points(world.surface_points(0.1), box, 0.2, **options)


def wander(random, robots=1, pieces=4):
    """Smooth random trajectories that end at rest."""
    knots = random.normal(size=(pieces + 1, 3, 3 * robots))
    knots[-1, 1:] = 0
    return hermite_trajectories(knots, random.uniform(0.3, 1.5, pieces))


def cruise(start, velocity=(1.5, 0, 0), seconds=4.0):
    """Steady flight, and then two seconds of braking."""
    knots = np.zeros((3, 3, 3))
    knots[:, 0] = np.add(start, np.outer([0, seconds, seconds + 1], velocity))
    knots[:2, 1] = velocity
    return hermite_trajectories(knots, np.array([seconds, 2.0]))[0]


def leg_on(current, **fields):
    states = {robot: path.state(0.0) for robot, path in current.items()}
    return Leg(time_s=0.0, center=min(current), states=states, current=current, **fields)


def hovering(positions, **fields):
    return leg_on(dict(enumerate(map(Trajectory.at_rest, positions))), **fields)
