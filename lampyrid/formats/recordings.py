"""A recording's folder: `odometry/<id>.tum`, `bearings.csv`, perhaps `rig.toml` and `truth/`."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from lampyrid.degeneration import Indices
from lampyrid.errors import InputError
from lampyrid.formats.bags import is_bag
from lampyrid.formats.rigs import read_rigs, write_rigs
from lampyrid.formats.table import Table, read_table
from lampyrid.formats.tum import TICKS_PER_SECOND, TIME_HEADING, read_tum, stated_ticks, write_tum
from lampyrid.geometry import Array
from lampyrid.localization.measurements.recording import (
    MAX_CAMERAS,
    MAX_ID,
    MAX_TIME_S,
    MIN_LENGTH,
    Bearings,
    Recording,
    Rig,
    Track,
)
from lampyrid.settings.localization import MAX_ROBOTS

ODOMETRY = "odometry"
BEARINGS = "bearings.csv"
RIG = "rig.toml"
TRUTH = "truth"
MAX_TRACK_BYTES = 500_000_000
"""Of all the text files in one folder of tracks. Bags are streamed, and do not count."""

_COLUMNS = {
    "time": TIME_HEADING,
    "observer": r"observer(?:id)?|from",
    "target": r"target(?:id)?|to",
    **{axis: rf"(?:b|d|dir|direction|bearing)?{axis}" for axis in "xyz"},
}
_CAMERA = {"camera": r"cam(?:era)?(?:id|index|number|no)?"}
_LAYOUT = f"A recording is a folder with {ODOMETRY}/<id>.tum and {BEARINGS}."
_LEAST_OVERLAP = 0.05
"""The share of time that bearings and odometry must have in common for a unit to be guessed."""


def read_recording(folder: Path, odometry_topic: str | None = None) -> Recording:
    """The odometry and bearings. It never opens the truth.

    `odometry_topic` chooses among a ROS bag's topics, and `{id}` in it stands for the robot's id.
    """
    if not folder.is_dir():
        raise InputError(f"{folder}: {'not a' if folder.exists() else 'no such'} folder. {_LAYOUT}")
    files = track_files(_member(folder, ODOMETRY))
    if len(files) < 2:
        raise InputError(f"{folder / ODOMETRY}: holds fewer than two robots' files. {_LAYOUT}")
    table = read_table(_member(folder, BEARINGS), _COLUMNS, _CAMERA)
    if odometry_topic and not any(map(is_bag, files.values())):
        raise InputError(f"{folder / ODOMETRY}: holds no ROS bag. Leave --odometry-topic out.")
    odometry = {robot: _read_track(path, robot, odometry_topic) for robot, path in files.items()}
    for robot, track in odometry.items():
        others = [other.times for name, other in odometry.items() if name != robot]
        if not any(track.times[0] <= t[-1] and t[0] <= track.times[-1] for t in others):
            raise InputError(
                f"{files[robot]}: its times, {_span(track.times)}, overlap no other robot's, "
                f"{_span(np.concatenate(others))}. Put all on one clock."
            )
    rig = next((path for path in _listing(folder) if path.name.lower() == RIG), None)
    rigs = read_rigs(rig, odometry) if rig else {}
    return Recording(
        odometry, Bearings(*_bearings(table, odometry, files), _cameras(table, rigs), rigs)
    )


def read_truth(folder: Path) -> dict[int, Track]:
    files = track_files(_member(folder, TRUTH))
    return {robot: _read_track(path, robot, None) for robot, path in files.items()}


def write_recording(
    folder: Path, recording: Recording, truth: Mapping[int, Track] | None = None
) -> None:
    for name, tracks in ((ODOMETRY, recording.odometry), (TRUTH, truth or {})):
        for robot, track in tracks.items():
            (folder / name).mkdir(parents=True, exist_ok=True)
            write_tum(folder / name / f"{robot}.tum", *track)
    bearings = recording.bearings
    columns, names, formats = [*bearings], [*_COLUMNS], "%.6f,%d,%d,%.6f,%.6f,%.6f"
    if bearings.cameras is not None:
        columns, names, formats = [*columns, bearings.cameras], [*names, *_CAMERA], formats + ",%d"
    np.savetxt(
        folder / BEARINGS, np.column_stack(columns), formats, header=",".join(names), comments=""
    )
    if bearings.rigs:
        write_rigs(folder / RIG, bearings.rigs)


def track_files(folder: Path) -> dict[int, Path]:
    """Each robot's file, by the one number in its name."""
    files: dict[int, Path] = {}
    for path in _listing(folder):
        suffix, numbers = path.suffix.lower(), re.findall(r"[0-9]+", path.stem)
        if path.name[0] in ".~" or not (suffix in (".tum", ".csv", ".tsv", ".txt") or is_bag(path)):
            continue
        if not numbers and suffix == ".txt":
            continue
        if len(numbers) != 1 or int(numbers[0]) > MAX_ID:
            raise InputError(f"{path}: the name gives no clear robot id. Name it like 3.tum.")
        if files.setdefault(int(numbers[0]), path) != path:
            other = files[int(numbers[0])].name
            raise InputError(f"{path}: {other} is of the same robot. Keep one of them.")
        if len(files) > MAX_ROBOTS:
            raise InputError(f"{folder}: more than the limit of {MAX_ROBOTS} robots.")
    if sum(path.stat().st_size for path in files.values() if not is_bag(path)) > MAX_TRACK_BYTES:
        raise InputError(
            f"{folder}: more than the limit of {MAX_TRACK_BYTES / 1e6:g} MB. Split the recording."
        )
    return dict(sorted(files.items()))


def _read_track(path: Path, robot: int, topic: str | None) -> Track:
    if not is_bag(path):
        return read_tum(path)
    from lampyrid.formats.bags.tracks import read_bag_track

    return read_bag_track(path, topic.replace("{id}", str(robot)) if topic else None)


def _listing(folder: Path) -> list[Path]:
    try:
        return sorted(folder.iterdir())
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}. {_LAYOUT}") from None


def _member(folder: Path, name: str) -> Path:
    """In any case of letters, as a folder made on Windows may have it."""
    found = [path for path in _listing(folder) if path.name.lower() == name]
    if not found:
        raise InputError(f"{folder / name}: not found. {_LAYOUT}")
    return found[-1]


def _bearings(table: Table, odometry: Mapping[int, Track], files: Mapping[int, Path]) -> Bearings:
    if not len(table.values):
        raise InputError(
            f"{table.path}: holds no bearings. Write one a line, as {','.join(_COLUMNS)}."
        )
    ids, directions = table.values[:, 1:3], table.values[:, 3:6]
    for row, end in np.argwhere(~np.isin(ids, list(odometry)))[:1]:
        raise table.error(
            row,
            f"the {('observer', 'target')[end]} is {ids[row, end]:.12g}, and there is odometry "
            f"only of {', '.join(map(str, odometry))}. Add its file, or remove its lines.",
        )
    for row in np.flatnonzero(ids[:, 0] == ids[:, 1])[:1]:
        raise table.error(row, f"robot {ids[row, 0]:.0f} sees itself. Mend or remove the line.")
    sizes = np.hypot.reduce(directions, axis=1)
    for row in np.flatnonzero(sizes < MIN_LENGTH)[:1]:
        raise table.error(row, "the direction is zero. Mend or remove the line.")
    times = table.values[:, 0] / (stated_ticks(table) or _matching_ticks(table, odometry))
    for row in np.flatnonzero(np.abs(times) > MAX_TIME_S)[:1]:
        raise table.error(row, f"the time {times[row]:g} s is out of range. Check its unit.")
    for robot, track in odometry.items():
        rows = np.flatnonzero((ids == robot).any(axis=1))
        inside = (times[rows] >= track.times[0]) & (times[rows] <= track.times[-1])
        if len(rows) and not inside.any():
            raise table.error(
                rows[0],
                f"the times of robot {robot}'s bearings, {_span(times[rows])}, do not overlap "
                f"those in {files[robot]}, {_span(track.times)}. Put all on one clock.",
            )
    observers, targets = ids.astype(np.int64).T
    return Bearings(times, observers, targets, directions / sizes[:, None])


def _cameras(table: Table, rigs: Mapping[int, Rig]) -> Indices | None:
    if table.values.shape[1] == len(_COLUMNS):
        for robot, rig in rigs.items():
            if len(set(rig.camera_positions_m)) > 1 and robot in table.values[:, 1]:
                raise InputError(
                    f"{table.path}: does not say which of robot {robot}'s cameras in {RIG} saw "
                    "each bearing. Add a `camera` column, counted from 0."
                )
        return None
    observers, cameras = table.values[:, 1], table.values[:, -1]
    for row in np.flatnonzero(~np.isin(cameras, np.arange(MAX_CAMERAS)))[:1]:
        raise table.error(
            row,
            f"`camera` is {cameras[row]:g}. Number each robot's cameras 0 to {MAX_CAMERAS - 1}.",
        )
    for robot, rig in rigs.items():
        if count := len(rig.camera_positions_m):
            for row in np.flatnonzero((observers == robot) & (cameras >= count))[:1]:
                raise table.error(
                    row,
                    f"`camera` is {cameras[row]:g}, and {RIG} gives robot {robot} only {count}. "
                    "Count them from 0.",
                )
    return cameras.astype(np.int64)


def _matching_ticks(table: Table, odometry: Mapping[int, Track]) -> float:
    """The unit in which the bearings span much the same time as the odometry."""
    start = min(track.times[0] for track in odometry.values())
    end = max(track.times[-1] for track in odometry.values())

    def overlap(ticks: float) -> float:
        first, last = np.percentile(table.values[:, 0], (1, 99)) / ticks
        shared, whole = min(last, end) - max(first, start), max(last, end) - min(first, start)
        return float(shared / max(whole, 1e-9))

    ticks = max(TICKS_PER_SECOND.values(), key=overlap)
    too_large = np.median(table.values[:, 0]) > MAX_TIME_S
    return ticks if overlap(ticks) >= _LEAST_OVERLAP else 1e9 if too_large else 1.0


def _span(times: Array) -> str:
    return f"{times.min():.3f} to {times.max():.3f} s"
