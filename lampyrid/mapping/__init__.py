"""Obstacle maps: from a cloud of points, or from the scans of a flying swarm."""

from lampyrid.mapping.mapper import Mapper
from lampyrid.mapping.obstacle_map import ObstacleMap
from lampyrid.mapping.swarm_map import SwarmMap

__all__ = ["Mapper", "ObstacleMap", "SwarmMap"]
