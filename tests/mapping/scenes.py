"""Small worlds, and a drone's map of them as the host would hold it."""

import numpy as np

from lampyrid.geometry import Pose, as_vector
from lampyrid.mapping import Mapper, SwarmMap
from lampyrid.runtime.config.mapper import MapperConfig
from lampyrid.runtime.messages.mapping import MapChange
from lampyrid.tools.sim.lidar import Lidar
from lampyrid.tools.sim.obstacles import Obstacles

TRUNK = Obstacles([(4, 0, 0.4, 8)])
EMPTY = Obstacles()
BOX = ((-3, -4, 0.6), (9, 4, 4))
AS_IS = {1: Pose.identity()}


def at(x, y, z=2.0, yaw=0.0):
    return Pose.from_yaw((x, y, z), yaw)


class Surveyor:
    """`frame` takes the drone's odometry frame to the world's."""

    def __init__(self, drone=1, frame=None, **settings):
        self.drone, self.frame = drone, frame or Pose.identity()
        self.config = MapperConfig(**settings)
        self.mapper = Mapper(self.config, self.config.mounting())
        self.time, self.viewpoint = 0.0, (0.0, 0.0, 0.0)

    def look(self, world, body, scans=3, others=(), **hints):
        lidar, own = Lidar(world, self.config, round(self.time * 10)), self.frame.inverse() @ body
        for _ in range(scans):
            self.time += 0.1
            points = lidar.scan(self.time, body, others).points
            self.mapper.add_scan(self.time, own, points, **hints)
        self.viewpoint = as_vector(own.translation)
        return self

    def change(self, since, now, session=1):
        until, blocks = self.mapper.changes(now, since)
        size = self.config.resolution_m
        return MapChange(
            self.drone, 0, session, self.time, self.viewpoint, size, since, until, blocks
        )

    def report(self, swarm_map=None):
        """Send everything, over a perfect link."""
        swarm_map, version, now = swarm_map or SwarmMap(), 0, self.time + 1
        while (change := self.change(version, now)).blocks:
            _, version = swarm_map.apply(now, change)
        return swarm_map

    def map(self, box=BOX):
        return self.report().obstacle_map({self.drone: self.frame}, box)


def aloft(obstacles):
    """A map's points, less the ground."""
    return obstacles.points[obstacles.points[:, 2] > 0.4]


def in_order(points):
    return points[np.lexsort(points.T)]
