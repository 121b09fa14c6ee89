"""Where to look for team-mates in a scan: at the host's estimate, or else along a bearing."""

import math
from collections import deque
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from lampyrid.geometry import Array, Pose, as_vector
from lampyrid.runtime.messages.mapping import Teammates
from lampyrid.runtime.messages.solo import Neighbour
from lampyrid.runtime.messages.vision import Bearing, Bearings
from lampyrid.runtime.timeouts import TEAMMATES_LIFE_S

_BEARING_LIFE_S = 0.6  # Bearings are about 0.25 s old when they arrive.
_RATE_SPAN_S = 0.2  # Over less, a bearing's rate would be mostly noise.
_KEPT_BEARINGS = 8  # Of each team-mate: enough to span the time for its rate.
_ACCELERATION = 2.0  # m/s², for how an estimate's error grows with its age.


class TeammatePositions:
    """All is in the frame of one odometry epoch."""

    def __init__(self) -> None:
        self._estimate: Teammates | None = None
        self._bearings: dict[int, deque[Bearing]] = {}

    def note(self, message: Teammates | Bearings) -> None:
        if isinstance(message, Teammates):
            self._estimate = message
        else:
            for seen in message.seen:
                if any(seen.direction):
                    self._bearings.setdefault(seen.target, deque(maxlen=_KEPT_BEARINGS)).append(
                        seen
                    )

    def positions(self, time: float) -> dict[int, tuple[Array, float]]:
        """Each located team-mate's position, with its sigma."""
        if self._estimate is None or abs(age := time - self._estimate.time) > TEAMMATES_LIFE_S:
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
        unlocated = sorted(self._bearings.keys() - self._located(time))
        return {
            target: _carried_on(self._bearings[target], time, pose_at)
            for target in unlocated
            if abs(time - self._bearings[target][-1].time) <= _BEARING_LIFE_S
        }

    def _located(self, time: float) -> set[int]:
        if self._estimate is None or abs(time - self._estimate.time) > TEAMMATES_LIFE_S:
            return set()
        return {other.id for other in self._estimate.others}


def name_neighbours(
    directions: Mapping[int, Array], start: Array, found: Sequence[Array]
) -> tuple[Neighbour, ...]:
    """Each position goes to the bearing from `start` that fits it best: their cones may overlap."""
    fits = [
        (float(direction @ (place - start)) / math.dist(place, start), target, index)
        for target, direction in directions.items()
        for index, place in enumerate(found)
    ]
    named: dict[int, int] = {}
    for _, target, index in sorted(fits, reverse=True):
        if target not in named and index not in named.values():
            named[target] = index
    return tuple(Neighbour(target, as_vector(found[named[target]])) for target in sorted(named))


def _carried_on(bearings: deque[Bearing], time: float, pose_at: Callable[[float], Pose]) -> Array:
    def in_odometry(seen: Bearing) -> Array:
        return np.asarray(
            pose_at(seen.time).rotation @ seen.direction / math.hypot(*seen.direction)
        )

    newest = bearings[-1]
    direction = in_odometry(newest)
    for earlier in reversed(bearings):
        if _RATE_SPAN_S <= (span_s := newest.time - earlier.time) <= _BEARING_LIFE_S:
            direction += (direction - in_odometry(earlier)) * max(time - newest.time, 0) / span_s
            break
    return np.asarray(direction / math.hypot(*direction))
