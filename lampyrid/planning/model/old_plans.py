"""Keeping a new plan apart from the older ones that some robots may go on flying.

A plan reaches each robot separately, or not at all. If each new trajectory stays clear of every
trajectory that another robot may still be on, then any choice of one trajectory for each robot is
safe. A robot whose trajectory has ended waits at its end for ever, so the test has no time limit.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lampyrid.geometry import Array
from lampyrid.planning.model.interval_bounds import Motion
from lampyrid.trajectory import Trajectory

TRACK_STEP_S = 0.1
"""Between the samples of an old path that the penalty joins by straight lines."""


@dataclass(frozen=True, eq=False)
class OldPaths:
    """Trajectories from the new plan's time 0 on, and the id of the robot that may fly each."""

    owners: tuple[int, ...] = ()
    paths: tuple[Trajectory, ...] = ()

    @cached_property
    def tracks(self) -> Array:
        """Positions every `TRACK_STEP_S` until all are at rest, of shape (samples, paths, 3)."""
        steps = math.ceil(max(path.duration for path in self.paths) / TRACK_STEP_S)
        times = TRACK_STEP_S * np.arange(steps + 2)
        return np.stack([path.sample(times) for path in self.paths], axis=1)

    def spacings(self, new: Sequence[Trajectory], speed: float) -> tuple[Motion, Array]:
        """The motion of all, new first, and least distances of shape (intervals, new, old)."""
        motion = Motion([*new, *self.paths], speed)
        first, second = np.indices((len(new), len(self.paths))).reshape(2, -1)
        least = motion.spacings_between(first, second + len(new))
        return motion, least.reshape(-1, len(new), len(self.paths))
