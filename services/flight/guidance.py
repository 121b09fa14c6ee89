"""What the drone is to fly, in the odometry frame: the present motion and the paths to come."""

import math
from typing import NamedTuple

import numpy as np

from lampyrid.geometry import Array
from lampyrid.runtime.config.autopilot import FailsafeConfig
from lampyrid.runtime.messages.flight import Path
from lampyrid.services.flight.motions import Corrected, Motion, Slowed, Timed, brake, glide
from lampyrid.trajectory import Trajectory

_BLEND_S = 1.0
_VELOCITY_WEIGHT_S = 0.3
"""A step in velocity counts as the distance that it opens in this time."""
_MAX_WAITING = 16
_MAX_LEAD_S = 30.0
_MAX_SEAM_M = 0.02
_SAMPLES_A_PIECE = 8


class _Leg(NamedTuple):
    start: float
    motion: Motion


class Guidance:
    def __init__(self, now: float, state: Array, config: FailsafeConfig) -> None:
        self.following = False
        """Whether what is flown, or waits to be, is a path from the host."""
        self._config = config
        self._legs = [_Leg(now, brake(now, state, config.braking_m_s2))]

    @property
    def rest_time(self) -> float:
        return self._legs[-1].motion.end

    @property
    def rest(self) -> Array:
        position: Array = self._legs[-1].motion.state(self.rest_time)[0]
        return position

    def setpoint(self, time: float) -> Array:
        """Times must not go back."""
        self._forget(time)
        return self._legs[0].motion.state(time)

    def fly(self, now: float, motion: Motion) -> None:
        self.following = False
        self._legs = [_Leg(now, motion)]

    def brake_along_path(self, now: float) -> None:
        self._forget(now)
        self.fly(now, Slowed(self._legs[0].motion, now, self._config.braking_m_s2))

    def brake_from(self, now: float, state: Array) -> None:
        self.fly(now, brake(now, state, self._config.braking_m_s2))

    def offer(self, now: float, path: Path) -> str:
        """Take up a path from its start, or from now if it is late. Returns why not, if not."""
        if path.start > now + _MAX_LEAD_S:
            return f"it starts more than {_MAX_LEAD_S:g} s from now"
        trajectory = path.trajectory()
        if fault := _fault(trajectory, self._config.max_speed_m_s):
            return fault
        self._forget(now)
        start, motion = max(path.start, now), Timed(trajectory, path.start)
        # It may continue a path that has not begun, or replace that path.
        steps = {
            index: leg.motion.state(start) - motion.state(start)
            for index, leg in enumerate(self._legs[:_MAX_WAITING])
            if index == 0 or leg.start < start
        }
        index = min(reversed(steps), key=lambda index: _size(steps[index]))
        if (size_m := _size(steps[index])) > self._config.max_setpoint_jump_m:
            lateness = f", {now - path.start:.2f} s late," if now > path.start else ""
            return f"it{lateness} would make the setpoint jump by {size_m:.2f} m"
        blend = glide(start, steps[index], np.zeros(3), _BLEND_S)
        blended = Corrected(motion, blend) if np.abs(steps[index]).max() > 1e-6 else motion
        self._legs[index + 1 :] = [_Leg(start, blended)]
        self.following = True
        return ""

    def _forget(self, now: float) -> None:
        while len(self._legs) > 1 and self._legs[1].start <= now:
            del self._legs[0]


def _size(step: Array) -> float:
    return math.hypot(*step[0]) + _VELOCITY_WEIGHT_S * math.hypot(*step[1])


def _fault(trajectory: Trajectory, max_speed_m_s: float) -> str:
    durations, coefficients = trajectory.durations, trajectory.coefficients
    times = durations[:, None] * np.linspace(0, 1, _SAMPLES_A_PIECE)
    powers = times[..., None] ** np.arange(6)
    velocities = (powers[..., :5] * np.arange(1, 6)) @ coefficients[:, 1:]
    if (speed := np.linalg.norm(velocities, axis=-1).max()) > max_speed_m_s:
        return f"it reaches {speed:.3g} m/s, over failsafe.max_speed_m_s"
    ends = (powers[:-1, -1:] @ coefficients[:-1])[:, 0]
    seams = np.linalg.norm(ends - coefficients[1:, 0], axis=-1) + _VELOCITY_WEIGHT_S * (
        np.linalg.norm(velocities[:-1, -1] - coefficients[1:, 1], axis=-1)
    )
    if seams.max(initial=0.0) > _MAX_SEAM_M:
        return "its pieces don't join"
    if _VELOCITY_WEIGHT_S * math.hypot(*velocities[-1, -1]) > _MAX_SEAM_M:
        return "it doesn't end at rest"
    return ""
