"""Where to look for team-mates in a scan: at the host's estimate, or else along a bearing."""

import math
from collections.abc import Callable

import numpy as np

from lampyrid.geometry import Array, Pose
from lampyrid.runtime.messages.mapping import Teammates
from lampyrid.runtime.messages.vision import Bearing, Bearings

_ESTIMATE_LIFE_S = 1.0
_BEARING_LIFE_S = 0.4
_ACCELERATION = 2.0  # m/s², for how an estimate's error grows with its age.


class Whereabouts:
    """All is in the frame of one odometry epoch."""

    def __init__(self) -> None:
        self._estimate: Teammates | None = None
        self._bearings: dict[int, Bearing] = {}

    def note(self, message: Teammates | Bearings) -> None:
        if isinstance(message, Teammates):
            self._estimate = message
        else:
            self._bearings |= {bearing.target: bearing for bearing in message.seen}

    def positions(self, time: float) -> dict[int, tuple[Array, float]]:
        """Each located team-mate's position, with its sigma."""
        if self._estimate is None or abs(age := time - self._estimate.time) > _ESTIMATE_LIFE_S:
            return {}
        return {
            other.id: (
                np.multiply(age, other.velocity) + other.position,
                other.sigma_m + _ACCELERATION * age**2 / 2,
            )
            for other in self._estimate.others
        }

    def directions(self, time: float, pose_at: Callable[[float], Pose]) -> dict[int, Array]:
        """Unit vectors to the team-mates that are seen but not located."""
        estimate = self._estimate
        is_fresh = estimate is not None and abs(time - estimate.time) <= _ESTIMATE_LIFE_S
        located = {other.id for other in estimate.others} if estimate and is_fresh else set()
        return {
            target: pose_at(seen.time).rotation @ seen.direction / math.hypot(*seen.direction)
            for target, seen in sorted(self._bearings.items())
            if target not in located
            and abs(time - seen.time) <= _BEARING_LIFE_S
            and any(seen.direction)
        }
