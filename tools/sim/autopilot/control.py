"""The position controller that both firmwares share."""

import math
from typing import NamedTuple

from lampyrid.geometry import Vector
from lampyrid.quaternions import advance
from lampyrid.tools.sim.autopilot.vehicle import ZERO

FREE: Vector = (math.nan, math.nan, math.nan)

Gains = tuple[float, float, float]
"""On position in 1/s, on velocity in 1/s, and on the velocity's integral in 1/s²."""

_VERTICAL_GAINS: Gains = (1.0, 4.0, 2.0)  # PX4's.
_MAX_INTEGRAL_M_S2 = 3.0  # Enough to stand in a wind of 12 m/s.


class Tuning(NamedTuple):
    gains: Gains
    speed_m_s: float
    climb_m_s: float
    descent_m_s: float


class Target(NamedTuple):
    """In the local frame, z up. NaN leaves a term out."""

    position: Vector = FREE
    velocity: Vector = FREE
    acceleration: Vector = FREE
    heading_rad: float = math.nan


class Controller:
    def __init__(self, tuning: Tuning) -> None:
        self._gains = tuning.gains, tuning.gains, _VERTICAL_GAINS
        level = -tuning.speed_m_s, tuning.speed_m_s
        self._speeds_m_s = level, level, (-tuning.descent_m_s, tuning.climb_m_s)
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
        on_position, on_velocity, on_integral = self._gains[axis]
        goal, wanted, ahead = target[0][axis], target[1][axis], target[2][axis]
        if math.isnan(ahead):
            ahead = 0.0
        if not math.isnan(goal):
            wanted = on_position * (goal - at) + (0.0 if math.isnan(wanted) else wanted)
        if math.isnan(wanted):
            return ahead
        least, most = self._speeds_m_s[axis]
        error = min(max(wanted, least), most) - speed
        integral = self._integrals[axis] + on_integral * error * step_s
        self._integrals[axis] = integral = clamped(integral, _MAX_INTEGRAL_M_S2)
        return ahead + on_velocity * error + integral


class Shaper:
    """Follows a target within limits of acceleration and jerk, as ArduCopter's Guided mode does.

    `level` and `vertical` each hold the two limits, in m/s² and m/s³. The first bounds only the
    correction, and not the target's own acceleration.
    """

    def __init__(
        self,
        position: Vector,
        velocity: Vector,
        level: tuple[float, float],
        vertical: tuple[float, float],
    ) -> None:
        self._state = Target(position, velocity, ZERO)
        self._level = level
        self._vertical = vertical

    def follow(self, step_s: float, target: Target) -> Target:
        """Each of the target's terms is whole or FREE; its acceleration is whole."""
        position, velocity, _, _ = self._state
        x, y, _ = self._acceleration(step_s, target, (1.0, 1.0, 0.0), *self._level)
        _, _, z = self._acceleration(step_s, target, (0.0, 0.0, 1.0), *self._vertical)
        position = advance(advance(position, velocity, step_s), (x, y, z), step_s**2 / 2)
        velocity = advance(velocity, (x, y, z), step_s)
        self._state = Target(position, velocity, (x, y, z), target.heading_rad)
        return self._state

    def _acceleration(
        self, step_s: float, target: Target, axes: Vector, max_m_s2: float, max_m_s3: float
    ) -> Vector:
        def part(vector: Vector) -> Vector:
            return vector[0] * axes[0], vector[1] * axes[1], vector[2] * axes[2]

        position, velocity, acceleration, _ = self._state
        gain = max_m_s3 / max_m_s2
        wanted, correction = target.velocity, ZERO
        if not math.isnan(target.position[0]):
            gap = part(advance(target.position, position, -1))
            # No faster than it can brake from.
            rate = min(gain / 2, math.sqrt(max_m_s2 / (math.hypot(*gap) + 1e-9)))
            wanted = advance(wanted, gap, rate)
        if not math.isnan(wanted[0]):
            correction = advance(ZERO, part(advance(wanted, velocity, -1)), gain)
        push = advance(part(target.acceleration), _capped(correction, max_m_s2), 1)
        change = advance(push, part(acceleration), -1)
        return advance(acceleration, _capped(change, max_m_s3 * step_s), 1)


def clamped(value: float, limit: float) -> float:
    return limit if value > limit else -limit if value < -limit else value


def _capped(vector: Vector, limit: float) -> Vector:
    length = math.hypot(*vector)
    return vector if length <= limit else advance(ZERO, vector, limit / length)
