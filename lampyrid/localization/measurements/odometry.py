"""Recent odometry, cut into epochs.

An epoch is a stretch of one robot's odometry with no reset in it. Each has a frame of its own, so
the rest of the estimator places epochs, and a reset is one epoch leaving and another joining.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from lampyrid.degeneration import Indices
from lampyrid.errors import InputError
from lampyrid.geometry import Array
from lampyrid.localization.algebra import Mask, lengths, log, matrices, squares, turn_angles, unit
from lampyrid.localization.measurements.recording import Track
from lampyrid.settings.localization import MAX_ROBOTS

SILENCE_S = 2.0
"""A robot whose odometry is older than this, or than the longest gap allowed, is not placed."""


class _Reach(NamedTuple):
    """What a vehicle can do between two samples. A step beyond it is a jump."""

    least_jump: float
    speed: float
    acceleration: float


_SHIFT_REACH = _Reach(least_jump=0.4, speed=50.0, acceleration=20.0)
"""In m, m/s and m/s². Smaller corrections are common in VIO, and pass as drift."""
_TURN_REACH = _Reach(least_jump=0.2, speed=30.0, acceleration=100.0)
"""In rad, rad/s and rad/s²: a racing drone's flip."""


def jump_times(track: Track) -> Array:
    """The samples that no vehicle could have reached from the ones before."""
    periods, steps = track.times[1:] - track.times[:-1], track.positions[1:] - track.positions[:-1]
    turns = turn_angles(track.quaternions)[:, None]
    jumped = np.zeros(len(periods), dtype=bool)
    if (
        squares(steps).max(initial=0) <= _SHIFT_REACH.least_jump**2
        and turns.max(initial=0) <= _TURN_REACH.least_jump
    ):
        return periods[jumped]
    for moves, (least, speed, acceleration) in ((steps, _SHIFT_REACH), (turns, _TURN_REACH)):
        surprise = lengths(moves)
        surprise[:1] -= speed * periods[:1]
        coasted = moves[:-1] * (periods[1:] / periods[:-1])[:, None]
        surprise[1:] = np.minimum(surprise[1:], lengths(moves[1:] - coasted))
        jumped |= surprise > least + acceleration * periods**2 / 2
    times: Array = track.times[1:][jumped]
    return times


class Timeline:
    """Every epoch's odometry up to `time`, for look-ups in bulk."""

    def __init__(self, time: float, max_gap_s: float, pieces: list[tuple[int, int, Array]]) -> None:
        """`pieces` holds (robot, epoch, rows), in order of robot and time."""
        self.time, self._max_gap_s = time, max_gap_s
        self.robot_of = {epoch: robot for robot, epoch, _ in pieces}
        newest = {robot: (epoch, rows) for robot, epoch, rows in pieces}
        self.live = [
            epoch
            for epoch, rows in newest.values()
            if len(rows) and time - rows[-1, 0] <= max(SILENCE_S, max_gap_s)
        ]
        """The current epoch of each robot that is not silent, in order of robot id."""
        self.robots = list(newest)
        pieces = [piece for piece in pieces if len(piece[2])]
        self.epochs = np.array([epoch for _, epoch, _ in pieces], dtype=np.int64)
        self._by_epoch = np.argsort(self.epochs)
        self._rows = np.concatenate([rows for *_, rows in pieces] or [np.empty((0, 8))])
        sizes = np.array([len(rows) for *_, rows in pieces], dtype=np.int64)
        self._last = np.cumsum(sizes) - 1
        self._first = self._last - sizes + 1
        self._owners = np.array([robot for robot, *_ in pieces], dtype=np.int64)
        # Complex numbers sort by real part first, which makes one key of two.
        self._starts = self._owners + 1j * self._rows[self._first, 0]
        self._keys = np.repeat(np.arange(len(pieces)), sizes) + 1j * self._rows[:, 0]

    def epochs_at(self, robots: Indices, times: Array) -> tuple[Indices, Mask]:
        """The epoch that each robot had begun by each time, and whether there is one."""
        pieces = np.searchsorted(self._starts, robots + 1j * times, side="right") - 1
        return self.epochs[pieces], (pieces >= 0) & (self._owners[pieces] == robots)

    def sample(self, epochs: Indices, times: Array) -> tuple[Array, Array, Mask]:
        """Positions, quaternions, and whether samples lie closely on both sides.

        The arguments broadcast. Before and after an epoch, its pose stands still.
        """
        pieces = self._pieces(epochs)
        first, last = self._first[pieces], self._last[pieces]
        after = np.minimum(np.searchsorted(self._keys, pieces + 1j * times), last)
        early, late = self._rows[np.maximum(after - 1, first)], self._rows[after]
        gaps = late[..., 0] - early[..., 0]
        shares = (times - early[..., 0]) / np.maximum(gaps, 1e-12)
        covered = (times == late[..., 0]) | (
            (shares > 0) & (shares <= 1) & (gaps <= self._max_gap_s)
        )
        opposed = np.einsum("...i,...i->...", early[..., 4:], late[..., 4:]) < 0
        late[opposed, 4:] *= -1
        mixed = early + np.minimum(np.maximum(shares, 0), 1)[..., None] * (late - early)
        return mixed[..., 1:4], unit(mixed[..., 4:]), covered

    def rates(self, ends: Indices, since: Array, until: Array) -> tuple[Array, Array]:
        """Over each span: the mean velocities of both `ends`, and the first's angular velocity."""
        pieces = self._pieces(ends)
        times = np.clip(
            np.array([since, until])[..., None],
            self._rows[self._first[pieces], 0],
            self._rows[self._last[pieces], 0],
        )
        positions, quaternions, _ = self.sample(ends, times)
        spans = np.maximum(times[1] - times[0], 1e-9)[..., None]
        early, late = matrices(quaternions[:, :, 0])
        return (positions[1] - positions[0]) / spans, log(late @ early.mT) / spans[:, 0]

    def _pieces(self, epochs: Indices) -> Indices:
        return self._by_epoch[np.searchsorted(self.epochs, epochs, sorter=self._by_epoch)]


@dataclass
class _Robot:
    epochs: dict[float, int]
    """By the time at which each begins."""
    rows: Array = field(default_factory=lambda: np.empty((0, 8)))
    arrivals: list[Array] = field(default_factory=list)


class OdometryBuffer:
    def __init__(self, max_gap_s: float) -> None:
        self._max_gap_s = max_gap_s
        self._robots: dict[int, _Robot] = {}
        self._serials = itertools.count()

    def add(self, robot: int, track: Track) -> None:
        self._robot(robot).arrivals.append(np.column_stack(track))

    def reset(self, robot: int, time: float) -> None:
        epochs = self._robot(robot).epochs
        if time not in epochs:
            epochs[time] = next(self._serials)

    def timeline(self, since: float, time: float) -> Timeline:
        """Forgets what lies before `since`."""
        pieces = []
        for robot, held in sorted(self._robots.items()):
            self._merge(robot, held)
            held.rows = held.rows[np.searchsorted(held.rows[:, 0], since - self._max_gap_s) :]
            if len(held.rows) or max(held.epochs) >= since:
                pieces += [(robot, epoch, rows) for epoch, rows in _cut(held, since, time)]
            else:
                del self._robots[robot]
        return Timeline(time, self._max_gap_s, pieces)

    def _robot(self, robot: int) -> _Robot:
        if robot not in self._robots:
            if len(self._robots) >= MAX_ROBOTS:
                raise InputError(f"Robot {robot} is one more than the limit of {MAX_ROBOTS}.")
            self._robots[robot] = _Robot({-math.inf: next(self._serials)})
        return self._robots[robot]

    def _merge(self, robot: int, held: _Robot) -> None:
        if not held.arrivals:
            return
        rows = np.concatenate([held.rows, *held.arrivals])
        # A step is judged by the one before it, so two of the rows already tested are needed.
        held.arrivals, start = [], max(len(held.rows) - 2, 0)
        if (rows[1:, 0] <= rows[:-1, 0]).any():
            rows, start = rows[np.unique(rows[:, 0], return_index=True)[1]], 0
        held.rows, rows = rows, rows[start:]
        for time in jump_times(Track(rows[:, 0], rows[:, 1:4], rows[:, 4:])).tolist():
            self.reset(robot, time)


def _cut(held: _Robot, since: float, time: float) -> Iterator[tuple[int, Array]]:
    starts = sorted(start for start in held.epochs if start <= time)
    rows = held.rows[: np.searchsorted(held.rows[:, 0], time, side="right")]
    for start, end in itertools.pairwise([*starts, math.inf]):
        if end <= since:
            del held.epochs[start]
        else:
            first, last = np.searchsorted(rows[:, 0], (start, end))
            yield held.epochs[start], rows[first:last]
