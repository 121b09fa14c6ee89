"""The odometry and the bearings of a logged flight, as arrays on the flight's clock."""

from array import array
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from lampyrid.errors import InputError
from lampyrid.geometry import Array, Pose, quaternion_from_rotation, rotation_from_quaternion
from lampyrid.localization.measurements.recording import (
    MAX_CAMERAS,
    MIN_LENGTH,
    Bearings,
    Recording,
    Rig,
    Track,
)
from lampyrid.runtime.messages import vision
from lampyrid.runtime.messages.odometry import Odometry
from lampyrid.runtime.messages.report import Report
from lampyrid.tools.analysis.logs.flights import FlightLog

MAX_BRIDGE_S = 0.3
"""Over a longer gap, the last velocity says too little about where the drone went."""

_LEAST_STEP_S = 1e-5  # Closer samples would share a time in a TUM file.


@dataclass(frozen=True)
class Stretch:
    """One epoch of a drone's odometry. `bridge` takes the frame before it into this one."""

    epoch: int
    track: Track
    bridge: Pose | None


@dataclass(frozen=True)
class Measurements:
    odometry: dict[int, list[Stretch]]
    bearings: Bearings

    def recording(self) -> Recording:
        """A recording has no epochs, so each bridged reset is taken out of the odometry."""
        return Recording({drone: _joined(it) for drone, it in self.odometry.items()}, self.bearings)


def read_measurements(flight: FlightLog) -> Measurements:
    """Those of a drone whose log is not here come from its reports to the host."""
    poses: defaultdict[int, array[float]] = defaultdict(lambda: array("d"))
    epochs: dict[int, int] = {}  # Numbered anew, since an epoch need not fit in a float.
    seen, rigs = array("d"), dict[int, Rig]()
    for drone, _, message, clock in flight.read(Odometry, vision.Bearings, Report):
        odometry: tuple[Odometry, ...] = (message,) if isinstance(message, Odometry) else ()
        bearings = message.seen if isinstance(message, vision.Bearings) else ()
        if isinstance(message, Report):
            drone, odometry, bearings = message.drone, message.odometry, message.bearings
        if isinstance(message, vision.Bearings | Report) and (stated := message.hardware):
            rigs[drone] = Rig(stated.led, stated.cameras)
        for it in odometry:
            if it.valid and any(it.orientation):
                epoch = epochs.setdefault(it.epoch, len(epochs))
                poses[drone].extend(
                    (clock(it.time), epoch, *it.position, *it.orientation, *it.velocity)
                )
        for bearing in bearings:
            seen.extend(
                (clock(bearing.time), drone, bearing.target, *bearing.direction, bearing.camera)
            )
    if not poses:
        raise InputError(
            "The logs hold no valid odometry. Check the source with `lampyrid doctor`."
        )
    stretches = {
        drone: _stretches(np.reshape(poses[drone], (-1, 12)), list(epochs))
        for drone in sorted(poses)
    }
    return Measurements(stretches, _bearings(np.reshape(seen, (-1, 7)), list(poses), rigs))


def moved(track: Track, rotations: Array, translations: Array) -> Track:
    """`track` in an outer frame, given once or for each pose."""
    turned = rotations @ rotation_from_quaternion(track.quaternions)
    quaternions = np.reshape([quaternion_from_rotation(it) for it in turned], (-1, 4))
    positions = (rotations @ track.positions[..., None])[..., 0] + translations
    return Track(track.times, positions, quaternions)


def chained(tracks: list[Track]) -> Track:
    return Track(*map(np.concatenate, zip(*tracks, strict=True)))


def _stretches(rows: Array, epochs: list[int]) -> list[Stretch]:
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    rows = rows[np.diff(rows[:, 0], prepend=-np.inf) > _LEAST_STEP_S]
    stretches = []
    last: Array | None = None
    for part in np.split(rows, np.flatnonzero(np.diff(rows[:, 1])) + 1):
        bridge = None if last is None else _bridge(last, part[0])
        track = Track(part[:, 0], part[:, 2:5], part[:, 5:9])
        stretches.append(Stretch(epochs[int(part[0, 1])], track, bridge))
        last = part[-1]
    return stretches


def _bridge(before: Array, after: Array) -> Pose | None:
    gap_s = after[0] - before[0]
    if gap_s > MAX_BRIDGE_S:
        return None
    old = Pose.from_quaternion(before[2:5] + gap_s * before[9:], before[5:9])
    new = Pose.from_quaternion(after[2:5], after[5:9])
    turn = Pose.from_yaw((0, 0, 0), (new @ old.inverse()).yaw_rad)
    return Pose(turn.rotation, new.translation - turn.apply(old.translation))


def _joined(stretches: list[Stretch]) -> Track:
    tracks, into_first = [stretches[0].track], Pose.identity()
    for stretch in stretches[1:]:
        into_first = into_first @ (stretch.bridge or Pose.identity()).inverse()
        tracks.append(moved(stretch.track, into_first.rotation, into_first.translation))
    return chained(tracks)


def _bearings(rows: Array, drones: list[int], rigs: dict[int, Rig]) -> Bearings:
    known = np.isin(rows[:, 1:3], drones).all(axis=1) & (rows[:, 1] != rows[:, 2])
    rows = rows[
        known & (np.linalg.norm(rows[:, 3:6], axis=1) > MIN_LENGTH) & (rows[:, 6] < MAX_CAMERAS)
    ]
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    observers, targets = rows[:, 1:3].astype(np.int64).T
    rigs = {drone: rigs[drone] for drone in drones if drone in rigs}
    cameras = rows[:, 6].astype(np.int64) if rigs or rows[:, 6].any() else None
    return Bearings(rows[:, 0], observers, targets, rows[:, 3:6], cameras, rigs)
