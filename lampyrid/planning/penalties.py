"""Soft constraints that need no map.

Each takes samples of shape (samples, robots, 3), returns its cost, and adds its gradient to `pull`.
Robot 0 is the centre. A violation costs its square: unlike the paper's cube, that still pushes when
the violation is small.
"""

import math

from numba import njit

from lampyrid.geometry import Array


@njit(cache=True, fastmath=True, error_model="numpy")
def limit_length(vectors: Array, limit: float, weight: float, pull: Array) -> float:
    cost = 0.0
    for k in range(vectors.shape[0]):
        for robot in range(vectors.shape[1]):
            x, y, z = vectors[k, robot, 0], vectors[k, robot, 1], vectors[k, robot, 2]
            square = x * x + y * y + z * z
            if square > limit * limit:
                length = math.sqrt(square)
                cost += weight * (length - limit) ** 2
                for axis in range(3):
                    pull[k, robot, axis] += (
                        2 * weight * (1 - limit / length) * vectors[k, robot, axis]
                    )
    return cost


@njit(cache=True, fastmath=True)
def stay_inside(positions: Array, low: Array, high: Array, weight: float, pull: Array) -> float:
    cost = 0.0
    for k in range(positions.shape[0]):
        for robot in range(positions.shape[1]):
            for axis in range(3):
                value = positions[k, robot, axis]
                excess = value - min(max(value, low[k, robot, axis]), high[k, robot, axis])
                cost += weight * excess * excess
                pull[k, robot, axis] += 2 * weight * excess
    return cost


@njit(cache=True, fastmath=True, error_model="numpy")
def keep_apart(positions: Array, spacing: Array, weight: float, pull: Array) -> float:
    cost = 0.0
    for k in range(positions.shape[0]):
        for first in range(positions.shape[1]):
            for second in range(first):
                square = 1e-12
                for axis in range(3):
                    square += (positions[k, first, axis] - positions[k, second, axis]) ** 2
                if square >= spacing[k, first, second] ** 2:
                    continue
                distance = math.sqrt(square)
                shortfall = spacing[k, first, second] - distance
                cost += weight * shortfall * shortfall
                for axis in range(3):
                    away = (positions[k, first, axis] - positions[k, second, axis]) / distance
                    pull[k, first, axis] -= 2 * weight * shortfall * away
                    pull[k, second, axis] += 2 * weight * shortfall * away
    return cost


@njit(cache=True, fastmath=True, error_model="numpy")
def hold_formation(positions: Array, offsets: Array, weights: Array, pull: Array) -> float:
    """Quadratic up to about a metre and linear beyond, so that a gap can squeeze the formation."""
    cost = 0.0
    for k in range(positions.shape[0]):
        for robot in range(1, positions.shape[1]):
            square = 1.0
            for axis in range(3):
                error = positions[k, robot, axis] - positions[k, 0, axis] - offsets[k, robot, axis]
                square += error * error
            root = math.sqrt(square)
            cost += 2 * weights[k] * (root - 1)
            for axis in range(3):
                error = positions[k, robot, axis] - positions[k, 0, axis] - offsets[k, robot, axis]
                pull[k, robot, axis] += 2 * weights[k] * error / root
                pull[k, 0, axis] -= 2 * weights[k] * error / root
    return cost
