"""A recording's `rig.toml`: where each robot's LED and cameras are on its body."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Annotated, TypeAlias

import msgspec

from lampyrid.errors import InputError
from lampyrid.formats.toml import load_settings
from lampyrid.localization.measurements.recording import MAX_CAMERAS, MAX_ID, MAX_LEVER_M, Rig
from lampyrid.settings import Settings
from lampyrid.settings.localization import MAX_ROBOTS

_Metres: TypeAlias = Annotated[float, msgspec.Meta(ge=-MAX_LEVER_M, le=MAX_LEVER_M)]
_Point: TypeAlias = tuple[_Metres, _Metres, _Metres]


class _Robot(Settings, frozen=True):
    id: Annotated[int, msgspec.Meta(ge=0, le=MAX_ID)]
    led_position_m: _Point = (0.0, 0.0, 0.0)
    camera_positions_m: Annotated[tuple[_Point, ...], msgspec.Meta(max_length=MAX_CAMERAS)] = ()


class _File(Settings, frozen=True):
    robot: Annotated[tuple[_Robot, ...], msgspec.Meta(min_length=1, max_length=MAX_ROBOTS)]


def read_rigs(path: Path, robots: Collection[int]) -> dict[int, Rig]:
    """`robots` are those that the recording has."""
    rigs: dict[int, Rig] = {}
    for entry in load_settings(path, _File).robot:
        if entry.id in rigs:
            raise InputError(f"{path}: robot {entry.id} is listed twice. Keep one of them.")
        if entry.id not in robots:
            raise InputError(
                f"{path}: lists robot {entry.id}, and there is odometry only of "
                f"{', '.join(map(str, robots))}. Correct the `id`, or remove that table."
            )
        rigs[entry.id] = Rig(entry.led_position_m, entry.camera_positions_m)
    return rigs


def write_rigs(path: Path, rigs: Mapping[int, Rig]) -> None:
    tables = (
        f"[[robot]]\nid = {robot}\nled_position_m = {list(rig.led_position_m)}\n"
        f"camera_positions_m = {[list(point) for point in rig.camera_positions_m]}\n"
        for robot, rig in rigs.items()
    )
    path.write_text("\n".join(tables), encoding="utf-8")
