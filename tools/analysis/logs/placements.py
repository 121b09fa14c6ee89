"""The drones' odometry frames in the common one, from the estimates of a logged flight."""

import itertools
import math
from collections import defaultdict

import numpy as np

from lampyrid.geometry import Array, rotation_from_quaternion
from lampyrid.localization.measurements.recording import Track
from lampyrid.runtime.messages.estimation import Estimate
from lampyrid.tools.analysis.logs.flights import FlightLog
from lampyrid.tools.analysis.logs.frame_history import FrameHistory
from lampyrid.tools.analysis.logs.measurements import Measurements, Stretch, chained, moved

FRAME_LIFE_S = 2.0
"""A pose whose newest estimate is older than this is left out, as not placed."""


class Placements:
    """`frames` has the best that is known after the flight, by drone and epoch."""

    def __init__(self, flight: FlightLog, measurements: Measurements) -> None:
        self._odometry = measurements.odometry
        found: defaultdict[tuple[int, int], list[tuple[float, ...]]] = defaultdict(list)
        for _, said_at, estimate, clock in flight.read(Estimate):
            assert isinstance(estimate, Estimate)
            if estimate.status != "refused":
                for it in estimate.placements:
                    row = clock(estimate.time), said_at, it.sigma_m, *it.translation, *it.rotation
                    found[it.drone, it.epoch].append(row)
        self._rows = {key: np.array(sorted(rows)) for key, rows in found.items()}
        self.frames: dict[tuple[int, int], FrameHistory] = {}
        for drone, stretches in self._odometry.items():
            for stretch in stretches:
                if (key := (drone, stretch.epoch)) in self._rows:
                    self.frames[key] = _in_hindsight(self._rows[key], stretch.track)
            self._bridge(drone, stretches)

    def as_flown(self) -> dict[int, Track]:
        """Each pose by the newest estimate that there was at its time, where there was one."""
        tracks = defaultdict(list)
        for drone, stretch in self._stretches():
            if (rows := self._rows.get((drone, stretch.epoch))) is not None:
                rows, times = rows[np.argsort(rows[:, 1])], stretch.track.times
                newest = np.searchsorted(rows[:, 1], times) - 1
                fresh = (newest >= 0) & (times - rows[newest, 1] < FRAME_LIFE_S)
                rows, own = rows[newest[fresh]], Track(*(part[fresh] for part in stretch.track))
                if len(rows):
                    tracks[drone].append(moved(own, *_frames(rows)))
        return {drone: chained(parts) for drone, parts in tracks.items()}

    def in_hindsight(self) -> dict[int, Track]:
        """Also before the drones found each other, and after they last saw each other."""
        tracks = defaultdict(list)
        for drone, stretch in self._stretches():
            if history := self.frames.get((drone, stretch.epoch)):
                tracks[drone].append(moved(stretch.track, *history.at(stretch.track.times)))
        return {drone: chained(parts) for drone, parts in tracks.items()}

    def paths(self) -> tuple[dict[int, Track], bool]:
        """In hindsight, or with no estimate in the odometry frames; and whether it is the first."""
        placed = self.in_hindsight()
        own = {n: chained([it.track for it in parts]) for n, parts in self._odometry.items()}
        return placed or own, bool(placed)

    def _stretches(self) -> list[tuple[int, Stretch]]:
        return [(drone, it) for drone, stretches in self._odometry.items() for it in stretches]

    def _bridge(self, drone: int, stretches: list[Stretch]) -> None:
        """An epoch that was never placed takes its frame from the one next to it."""
        pairs = [(old, new, new.bridge) for old, new in itertools.pairwise(stretches) if new.bridge]
        for old, new, bridge in reversed(pairs):
            if later := self.frames.get((drone, new.epoch)):
                frame = later.frame(-math.inf) @ bridge
                self.frames.setdefault((drone, old.epoch), FrameHistory.fixed(frame))
        for old, new, bridge in pairs:
            if earlier := self.frames.get((drone, old.epoch)):
                frame = earlier.frame(math.inf) @ bridge.inverse()
                self.frames.setdefault((drone, new.epoch), FrameHistory.fixed(frame))


def _frames(rows: Array) -> tuple[Array, Array]:
    return rotation_from_quaternion(rows[:, 6:]), rows[:, 3:6]


def _in_hindsight(rows: Array, track: Track) -> FrameHistory:
    times = rows[:, 0]
    positions = np.column_stack([np.interp(times, track.times, axis) for axis in track.positions.T])
    return FrameHistory(times, *_frames(rows)).smoothed(positions, rows[:, 2])
