"""Obstacle maps: from a cloud of points, or from the scans of a flying swarm."""

from lampyrid.mapping.obstacle_map import ObstacleMap

__all__ = ["ObstacleMap"]
