"""Bearings joined with the odometry of both robots."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from lampyrid.degeneration import Indices
from lampyrid.geometry import Array, rotation_from_quaternion
from lampyrid.localization.algebra import Mask, rotate
from lampyrid.localization.measurements.odometry import Timeline
from lampyrid.localization.measurements.recording import Bearings


@dataclass(frozen=True, eq=False)
class Columns:
    """Arrays of one length, selected and joined together."""

    times: Array

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, rows: Mask | Indices | slice) -> Self:
        return type(self)(*(column[rows] for column in vars(self).values()))

    def __add__(self, other: Self) -> Self:
        columns = zip(vars(self).values(), vars(other).values(), strict=True)
        return type(self)(*map(np.concatenate, columns))


@dataclass(frozen=True, eq=False)
class Sightings(Columns):
    ends: Indices
    """(n, 2): the epochs of the observer and the target."""
    positions: Array
    """(n, 2, 3): where the two were, each in its own odometry frame."""
    directions: Array
    """(n, 3): in the observer's odometry frame."""


class BearingBuffer:
    def __init__(self) -> None:
        self._rows = np.empty((0, 6))
        self._arrivals: list[Array] = []

    def add(self, bearings: Bearings) -> None:
        self._arrivals.append(np.column_stack(bearings))

    def forget(self, before: float) -> None:
        rows = np.concatenate([self._rows, *self._arrivals])
        self._rows, self._arrivals = rows[rows[:, 0] >= before], []

    def sightings(self, since: float, timeline: Timeline) -> Sightings:
        """Those after `since` that odometry covers, once each, by observer, target and time."""
        times = self._rows[:, 0]
        rows = self._rows[(times > since) & (times <= timeline.time) & bool(len(timeline.epochs))]
        rows = rows[np.lexsort(rows.T[[5, 4, 3, 0, 2, 1]])]
        repeated = np.zeros(len(rows), dtype=bool)
        repeated[1:] = (rows[1:] == rows[:-1]).all(axis=1)
        ends, known = timeline.epochs_at(rows[:, 1:3].astype(np.int64), rows[:, :1])
        positions, quaternions, covered = timeline.sample(ends, rows[:, :1])
        directions = rotate(rotation_from_quaternion(quaternions[:, 0]), rows[:, 3:])
        sound = (known & covered).all(axis=1) & ~repeated
        return Sightings(rows[:, 0], ends, positions, directions)[sound]
