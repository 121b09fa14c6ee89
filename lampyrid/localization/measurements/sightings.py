"""Bearings joined with the odometry of both robots."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from lampyrid.degeneration import Indices
from lampyrid.geometry import Array
from lampyrid.localization.algebra import Mask, matrices, rotate
from lampyrid.localization.measurements.odometry import Timeline
from lampyrid.localization.measurements.recording import MAX_CAMERAS, Bearings, Rig


@dataclass(frozen=True, eq=False)
class Columns:
    """Arrays of one length, selected and joined together."""

    times: Array

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, rows: Mask | Indices | slice) -> Self:
        if not isinstance(rows, slice) and rows.dtype == bool:
            rows = slice(None) if rows.all() else rows.nonzero()[0]
        return type(self)(*[column[rows] for column in vars(self).values()])

    def __add__(self, other: Self) -> Self:
        columns = zip(vars(self).values(), vars(other).values(), strict=True)
        return type(self)(*map(np.concatenate, columns))


@dataclass(frozen=True, eq=False)
class Sightings(Columns):
    """What belongs to either end is in that robot's own odometry frame."""

    ends: Indices
    """(n, 2): the epochs of the observer and the target."""
    cameras: Indices
    positions: Array
    """(n, 2, 3): of the camera and of the LED."""
    levers: Array
    """(n, 2, 3): from each body's origin to those."""
    attitudes: Array
    """(n, 3, 3): of the observer's body."""
    directions: Array
    """(n, 3): in the observer's frame."""


class BearingBuffer:
    def __init__(self) -> None:
        self._rows = np.empty((0, 7))
        self._arrivals: list[Array] = []
        self._rigs: dict[int, Array] = {}

    def add(self, bearings: Bearings) -> None:
        cameras = np.zeros(len(bearings.times)) if bearings.cameras is None else bearings.cameras
        self._arrivals.append(np.column_stack([*bearings, cameras]))

    def set_rig(self, robot: int, rig: Rig) -> bool:
        """Whether that changes anything."""
        points = np.zeros((MAX_CAMERAS + 1, 3))
        points[: len(rig.camera_positions_m)] = np.reshape(rig.camera_positions_m, (-1, 3))
        points[-1] = rig.led_position_m
        if (points == self._rigs.get(robot, 0)).all():
            return False
        self._rigs[robot] = points
        return True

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
        robots, cameras = rows[:, 1:3].astype(np.int64), rows[:, 6].astype(np.int64)
        ends, known = timeline.epochs_at(robots, rows[:, :1])
        positions, quaternions, covered = timeline.sample(ends, rows[:, :1])
        attitudes, levers = matrices(quaternions[:, 0]), np.zeros(positions.shape)
        if self._rigs:
            ids, places = np.unique(robots, return_inverse=True)
            unknown = np.zeros((MAX_CAMERAS + 1, 3))
            points = np.reshape(
                [self._rigs.get(it, unknown) for it in ids.tolist()], (-1, *unknown.shape)
            )
            levers[:, 0] = rotate(attitudes, points[places[:, 0], cameras])
            levers[:, 1] = rotate(matrices(quaternions[:, 1]), points[places[:, 1], -1])
        directions = rotate(attitudes, rows[:, 3:6])
        found = Sightings(
            rows[:, 0], ends, cameras, positions + levers, levers, attitudes, directions
        )
        return found[(known & covered).all(axis=1) & ~repeated]
