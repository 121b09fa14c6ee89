"""The position controller that both firmwares share, with PX4's default gains."""

import math
from typing import NamedTuple

from lampyrid.geometry import Vector
from lampyrid.quaternions import advance
from lampyrid.tools.sim.autopilot.vehicle import ZERO

FREE: Vector = (math.nan, math.nan, math.nan)

_GAINS = ((0.95, 1.8, 0.4), (0.95, 1.8, 0.4), (1.0, 4.0, 2.0))
"""For each axis: on position, on velocity, and on the velocity's integral."""
_SPEEDS_M_S = (12.0, 12.0, 3.0)
_MAX_INTEGRAL_M_S2 = 0.5


class Target(NamedTuple):
    """In the local frame, z up. NaN leaves a term out."""

    position: Vector = FREE
    velocity: Vector = FREE
    acceleration: Vector = FREE
    heading_rad: float = math.nan


class Controller:
    def __init__(self) -> None:
        self._integrals = [0.0, 0.0, 0.0]

    def acceleration(
        self, step_s: float, target: Target, position: Vector, velocity: Vector
    ) -> Vector:
        return (
            self._axis(0, step_s, target, position[0], velocity[0]),
            self._axis(1, step_s, target, position[1], velocity[1]),
            self._axis(2, step_s, target, position[2], velocity[2]),
        )

    def _axis(self, axis: int, step_s: float, target: Target, at: float, speed: float) -> float:
        on_position, on_velocity, on_integral = _GAINS[axis]
        goal, wanted, ahead = target[0][axis], target[1][axis], target[2][axis]
        if math.isnan(ahead):
            ahead = 0.0
        if not math.isnan(goal):
            wanted = on_position * (goal - at) + (0.0 if math.isnan(wanted) else wanted)
        if math.isnan(wanted):
            return ahead
        error = clamped(wanted, _SPEEDS_M_S[axis]) - speed
        integral = self._integrals[axis] + on_integral * error * step_s
        self._integrals[axis] = integral = clamped(integral, _MAX_INTEGRAL_M_S2)
        return ahead + on_velocity * error + integral


class Shaper:
    """Follows a target within limits of acceleration and jerk, as ArduCopter's Guided mode does."""

    def __init__(
        self, position: Vector, velocity: Vector, max_m_s2: float, max_m_s3: float
    ) -> None:
        self._state = Target(position, velocity, ZERO)
        self._max_m_s2 = max_m_s2
        self._max_m_s3 = max_m_s3

    def follow(self, step_s: float, target: Target) -> Target:
        """Each of the target's terms is whole or FREE; its acceleration is whole."""
        position, velocity, acceleration, _ = self._state
        gain = self._max_m_s3 / self._max_m_s2
        wanted, push = target.velocity, target.acceleration
        if not math.isnan(target.position[0]):
            gap = advance(target.position, position, -1)
            # No faster than it can brake from.
            rate = min(gain / 2, math.sqrt(self._max_m_s2 / (math.hypot(*gap) + 1e-9)))
            wanted = advance(wanted, gap, rate)
        if not math.isnan(wanted[0]):
            push = advance(push, advance(wanted, velocity, -1), gain)
        change = advance(_capped(push, self._max_m_s2), acceleration, -1)
        acceleration = advance(acceleration, _capped(change, self._max_m_s3 * step_s), 1)
        position = advance(advance(position, velocity, step_s), acceleration, step_s**2 / 2)
        velocity = advance(velocity, acceleration, step_s)
        self._state = Target(position, velocity, acceleration, target.heading_rad)
        return self._state


def clamped(value: float, limit: float) -> float:
    return limit if value > limit else -limit if value < -limit else value


def _capped(vector: Vector, limit: float) -> Vector:
    length = math.hypot(*vector)
    return vector if length <= limit else advance(ZERO, vector, limit / length)
