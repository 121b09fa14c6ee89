"""Where an operator may send the swarm."""

import math
from collections.abc import Sequence

from lampyrid.geometry import Vector
from lampyrid.runtime.config.drone import DroneConfig


def objection(waypoints: Sequence[Vector], config: DroneConfig) -> str:
    """Why the route is refused; empty if it is not."""
    for number, (x, y, z) in enumerate(waypoints, 1):
        if why := _outside(x, y, z, config):
            return f"waypoint {number} ({x:g}, {y:g}, {z:g}) is outside {why}"
    return ""


def _outside(x: float, y: float, z: float, config: DroneConfig) -> str:
    low, high = config.planner.height_band_m
    if not low <= z <= high:
        return f"the height band, z from {low:g} to {high:g} m (`planner.height_band_m`)"
    if config.planner.area_m:
        (x_low, y_low), (x_high, y_high) = config.planner.area_m
        if not (x_low <= x <= x_high and y_low <= y <= y_high):
            return (
                f"the area, x from {x_low:g} to {x_high:g} m and y from {y_low:g} to {y_high:g} m "
                "(`planner.area_m`)"
            )
    radius_m, height_m = config.failsafe.geofence_radius_m, config.failsafe.geofence_height_m
    if math.hypot(x, y) > radius_m:
        return f"the geofence, {radius_m:g} m from the take-off spot (`failsafe.geofence_radius_m`)"
    if z > height_m:
        return f"the geofence, {height_m:g} m high (`failsafe.geofence_height_m`)"
    return ""
