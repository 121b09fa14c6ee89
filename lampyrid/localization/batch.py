"""A whole recording, played through the streaming estimator."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lampyrid.errors import InputError
from lampyrid.geometry import Array, Pose
from lampyrid.localization.algebra import headings, matrices
from lampyrid.localization.estimate import Estimate
from lampyrid.localization.estimator import Estimator, checked_settings
from lampyrid.localization.measurements.odometry import jump_times
from lampyrid.localization.measurements.recording import (
    Bearings,
    Recording,
    Track,
    checked_bearings,
    checked_id,
    checked_rig,
    checked_track,
)
from lampyrid.localization.placement import reckon
from lampyrid.settings.localization import MAX_ROBOTS, EstimatorSettings

MAX_UPDATES = 200_000
"""More than a day of data at the default rate, and half an hour of work."""


@dataclass(frozen=True, eq=False)
class Localization:
    estimates: list[Estimate]
    """One a keyframe in which some robot has odometry."""
    tracks: dict[int, Track]
    """Poses in the common frame, at each odometry sample that has a usable estimate."""


def localize(
    odometry: Mapping[int, tuple[ArrayLike, ArrayLike, ArrayLike]],
    bearings: tuple[ArrayLike, ArrayLike, ArrayLike, ArrayLike],
    settings: EstimatorSettings | None = None,
) -> Localization:
    """Causal: no pose uses a later measurement. The arrays are those that `Estimator` takes.

    To say which camera saw each bearing, or where cameras and LEDs are, pass a `Bearings`.
    """
    playback = Playback(odometry, bearings, settings)
    estimates = list(playback)
    return Localization(estimates, playback.tracks())


class Playback:
    """Yields each estimate in turn, and gathers the poses that follow from it."""

    def __init__(
        self,
        odometry: Mapping[int, tuple[ArrayLike, ArrayLike, ArrayLike]],
        bearings: tuple[ArrayLike, ArrayLike, ArrayLike, ArrayLike],
        settings: EstimatorSettings | None,
    ) -> None:
        self._settings = checked_settings(settings)
        self._odometry, self._bearings = _in_order(odometry, bearings)
        step_s = self._settings.keyframe_s
        steps = [np.ceil(track.times / step_s) for track in self._odometry.values()]
        self._times = np.unique(np.concatenate(steps)) * step_s
        if len(self._times) > MAX_UPDATES:
            raise InputError(
                f"The odometry needs {len(self._times):,} updates of {step_s:g} s, and the limit "
                f"is {MAX_UPDATES:,}. Check that times are in seconds, or split the recording."
            )
        for robot, track in self._odometry.items():
            periods = np.diff(track.times)
            if len(periods) and (period := np.median(periods)) > self._settings.max_gap_s:
                raise InputError(
                    f"Odometry of robot {robot} comes every {period:.3g} s, and is not "
                    f"interpolated over more than {self._settings.max_gap_s:g} s. "
                    "Raise `max_gap_s`."
                )
        self._jumps = {robot: jump_times(track) for robot, track in self._odometry.items()}
        self._poses: dict[int, list[Array]] = {robot: [] for robot in self._odometry}

    def __len__(self) -> int:
        return len(self._times)

    def __iter__(self) -> Iterator[Estimate]:
        estimator, before = Estimator(self._settings), -math.inf
        for robot, rig in self._bearings.rigs.items():
            estimator.set_rig(robot, rig)
        for time in self._times.tolist():
            for robot, track in self._odometry.items():
                rows = slice(*np.searchsorted(track.times, (before, time), side="right"))
                estimator.add_odometry(robot, *(column[rows] for column in track))
            rows = slice(*np.searchsorted(self._bearings.times, (before, time), side="right"))
            seen = self._bearings.select(rows)
            estimator.add_bearings(*seen, cameras=seen.cameras)
            estimate, before = estimator.update(time), time
            for robot in estimate.frames:
                self._poses[robot].append(self._carried(robot, estimate))
            yield estimate

    def tracks(self) -> dict[int, Track]:
        rows = {
            robot: np.vstack([np.empty((0, 8)), *poses]) for robot, poses in self._poses.items()
        }
        return {robot: Track(r[:, 0], r[:, 1:4], r[:, 4:]) for robot, r in rows.items()}

    def _carried(self, robot: int, estimate: Estimate) -> Array:
        """A frame serves until the next update, or until the odometry jumps."""
        frame, time = estimate.frames[robot], estimate.time
        track, jumps, step_s = self._odometry[robot], self._jumps[robot], self._settings.keyframe_s
        later = jumps[np.searchsorted(jumps, time, side="right") :]
        following = self._times[np.searchsorted(self._times, time, side="right") :]
        end = min([time + step_s + self._settings.max_gap_s, *following[:1], *later[:1]])
        rows = slice(*np.searchsorted(track.times, (time, end)))
        times, positions, quaternions = (column[rows] for column in track)
        if known := estimate.calibration.get(robot):
            latest = np.searchsorted(track.times, time, side="right") - 1
            start = Pose(matrices(track.quaternions[latest]), track.positions[latest])
            turns, positions = reckon(
                start, matrices(quaternions), positions, known, self._settings.noise
            )
            halves = headings(turns)[:, None] / 2
            about_z = quaternions[:, [1, 0, 3, 2]] * [-1, 1, 1, -1]
            quaternions = np.cos(halves) * quaternions + np.sin(halves) * about_z
        x, y, z, w = frame.quaternion
        product = np.array([[w, z, -y, -x], [-z, w, x, -y], [y, -x, w, -z], [x, y, z, w]])
        return np.column_stack([times, frame.apply(positions), quaternions @ product])


def _in_order(
    odometry: Mapping[int, tuple[ArrayLike, ArrayLike, ArrayLike]],
    bearings: tuple[ArrayLike, ArrayLike, ArrayLike, ArrayLike],
) -> Recording:
    if not 2 <= len(odometry) <= MAX_ROBOTS:
        raise InputError(f"There is odometry of {len(odometry)} robots. Give 2 to {MAX_ROBOTS}.")
    tracks = {}
    for robot, arrays in odometry.items():
        try:
            track = checked_track(*arrays)
        except InputError as error:
            raise InputError(f"Odometry of robot {robot}: {error}") from None
        order = np.unique(track.times, return_index=True)[1]
        tracks[checked_id(robot)] = Track(*(column[order] for column in track))
    given = bearings if isinstance(bearings, Bearings) else None
    seen = checked_bearings(*bearings, cameras=given.cameras if given else None)
    seen.rigs = {
        checked_id(robot): checked_rig(rig) for robot, rig in (given.rigs if given else {}).items()
    }
    if unknown := np.setdiff1d([seen.observers, seen.targets], list(tracks)).tolist():
        raise InputError(
            f"A bearing names robot {unknown[0]}, which has no odometry. Give it some."
        )
    ordered = seen.select(np.argsort(seen.times, kind="stable"))
    return Recording(dict(sorted(tracks.items())), ordered)
