"""A user's own clouds, merged by the frames that `lampyrid localize` found."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import msgspec
import numpy as np

from lampyrid.errors import InputError, NoResultError
from lampyrid.formats import bags
from lampyrid.formats.clouds import MAX_POINTS, read_cloud
from lampyrid.formats.estimates import ESTIMATES
from lampyrid.formats.text import read_text
from lampyrid.formats.tum import read_tum
from lampyrid.geometry import Array, rotation_from_quaternion
from lampyrid.runtime.messages.base import Finite
from lampyrid.tools.analysis.fusion.cloud import FusedCloud
from lampyrid.tools.analysis.logs.frame_history import FrameHistory

MAX_ESTIMATES_BYTES = 200_000_000
"""The file is read whole, so this bounds the memory."""
NOTABLE_DRIFT_M = 0.3
"""A cloud that drift may have moved by more gets a note: it would show double surfaces."""

_SUFFIXES = (".pcd", ".ply", ".las", ".laz", ".xyz", ".csv", ".asc", ".pts", ".txt")
_FORM = "Write it as ID=FILE or ID=FILE@TIME, or name the file like 3.pcd."


class _Line(msgspec.Struct):
    time: Finite
    status: Literal["certified", "tracked", "uncertified", "refused"]
    position_sigma_m: dict[int, Finite]
    frames: dict[int, tuple[Finite, Finite, Finite, Finite, Finite, Finite, Finite]]


@dataclass(frozen=True)
class Source:
    """A cloud in the odometry frame of `robot`, as that frame lay at `time`."""

    robot: int
    path: Path
    time: float | None = None


def parse_sources(arguments: Sequence[str]) -> list[Source]:
    return [source for argument in arguments for source in _parse(argument)]


def fuse_clouds(localized: Path, sources: Sequence[Source]) -> FusedCloud:
    histories, paths = _read_localization(localized)
    for source in sources:
        if source.robot not in histories:
            raise InputError(
                f"{source.path}: {localized / ESTIMATES} never places robot {source.robot}, only "
                f"{', '.join(map(str, histories))}. Leave the cloud out, or give it as ID=FILE."
            )
    parts, notes, count = defaultdict(list), [], 0
    for source in sources:
        history, points = histories[source.robot], read_cloud(source.path)
        if (count := count + len(points)) > MAX_POINTS:
            raise InputError(f"{source.path}: more than {MAX_POINTS:,} points in all. Thin them.")
        first, last = history.times[[0, -1]]
        time = (first + last) / 2 if source.time is None else source.time
        parts[source.robot].append(history.frame(time).apply(points))
        if not first <= time <= last:
            notes.append(
                f"{source.path}: robot {source.robot} is placed only from {first:.1f} to "
                f"{last:.1f} s, so the nearest of those times stands in for {time:.1f} s."
            )
        elif source.time is None and (drift_m := _drift_m(history, time, points)) > NOTABLE_DRIFT_M:
            notes.append(
                f"{source.path}: its frame moves by up to {drift_m:.2f} m during the recording. "
                "Say when the cloud was made, as ID=FILE@TIME."
            )
    return FusedCloud({robot: np.vstack(parts[robot]) for robot in sorted(parts)}, paths, notes)


def _parse(argument: str) -> Iterator[Source]:
    robot, text, time = None, argument, None
    if not Path(text).exists() and (named := re.fullmatch(r"(\d{1,10})=(.+)", text, re.DOTALL)):
        robot, text = int(named[1]), named[2]
    if not Path(text).exists() and (timed := re.fullmatch(r"(.+)@(-?\d+\.?\d*)", text, re.DOTALL)):
        text, time = timed[1], float(timed[2])
    path = Path(text).expanduser()
    whole, _ = bags.split_topic(path)
    if not whole.exists() or not math.isfinite(time or 0):
        raise InputError(f"{argument}: no such file or folder. {_FORM}")
    files = [path]
    if path.is_dir() and not bags.is_bag(path):
        files = [it for it in sorted(path.iterdir()) if _is_cloud(it)]
        if not files:
            raise InputError(f"{path}: holds no point cloud. Use {', '.join(_SUFFIXES)}.")
    for file in files:
        numbers = re.findall(r"[0-9]+", bags.split_topic(file)[0].stem)
        if robot is None and len(numbers) != 1:
            raise InputError(f"{file}: the name gives no clear robot id. {_FORM}")
        yield Source(int(numbers[0]) if robot is None else robot, file, time)


def _is_cloud(path: Path) -> bool:
    notes = path.suffix.lower() == ".txt" and not re.search("[0-9]", path.stem)
    is_known = path.suffix.lower() in _SUFFIXES or bags.is_bag(path)
    return is_known and path.name[0] not in ".~" and not notes


def _read_localization(folder: Path) -> tuple[dict[int, FrameHistory], dict[int, Array]]:
    path, found = folder / ESTIMATES, defaultdict(list)
    if not path.is_file():
        raise InputError(f"{path}: not found. Clouds go with the --out of `lampyrid localize`.")
    for number, text in enumerate(read_text(path, MAX_ESTIMATES_BYTES).split("\n"), 1):
        try:
            line = msgspec.json.decode(text, type=_Line) if text.strip() else None
            if line and any(math.hypot(*frame[3:]) < 0.5 for frame in line.frames.values()):
                raise msgspec.ValidationError("a frame's quaternion is not of length 1")
        except msgspec.DecodeError as error:
            raise InputError(f"{path}, line {number}: {error}. Run `localize` again.") from None
        if line and line.status != "refused":
            for robot, frame in line.frames.items():
                found[robot].append((line.time, line.position_sigma_m.get(robot, 0.0), *frame))
    if not found:
        raise NoResultError(f"{path} has no usable estimate, so the clouds can't be placed.")
    histories, paths = {}, {}
    for robot in sorted(found):
        rows, track = np.array(sorted(found[robot])), read_tum(folder / f"{robot}.tum")
        times, rotations, translations = (
            rows[:, 0],
            rotation_from_quaternion(rows[:, 5:]),
            rows[:, 2:5],
        )
        common = np.column_stack([np.interp(times, track.times, it) for it in track.positions.T])
        own = ((common - translations)[:, None] @ rotations)[:, 0]
        histories[robot] = FrameHistory(times, rotations, translations).smoothed(own, rows[:, 1])
        paths[robot] = track.positions
    return histories, paths


def _drift_m(history: FrameHistory, time: float, points: Array) -> float:
    centre = np.median(points[:: len(points) // 1000 + 1], axis=0)
    places = history.rotations @ centre + history.translations
    return float(np.linalg.norm(places - history.frame(time).apply(centre), axis=1).max())
