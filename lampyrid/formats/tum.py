"""Trajectories: TUM files (`t x y z qx qy qz qw`), and CSV files with a header, such as EuRoC's."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lampyrid.errors import InputError
from lampyrid.formats.cells import delimiter_of, split
from lampyrid.formats.headings import SURVEY_POSITION, Spelling
from lampyrid.formats.table import Table, finite, parse_table, read_lines
from lampyrid.formats.table_layout import value_rows
from lampyrid.geometry import Array
from lampyrid.localization.measurements.recording import MAX_COORDINATE_M, MAX_TIME_S, Track

TIME_HEADING = r"t|ts|(?:field)?(?:header)?stamp|time(?:stamp)?|secs?|seconds"
TICKS_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}

_QUATERNION = r"q|qrs|quat|quaternion|rot|ori|.*orientation|.*rotation"
_COLUMNS: dict[str, Spelling] = {
    # An export from ROS has the time of arrival too. The header's stamp is when it was measured.
    "t": (r".*headerstamp(?:secs?)?", TIME_HEADING, r".*stamp(?:secs?)?"),
    **SURVEY_POSITION,
    **{f"q{axis}": rf"(?:{_QUATERNION}){axis}|{axis}(?:quat|ori)" for axis in "xyzw"},
}
_NANOSECONDS = {"nanoseconds": r"(?:.*stamp)?(?:nanosecs?|nsecs?)"}
_VINS_VALUES = 11  # In a row of its vio.csv: nanoseconds, the pose with w first, and the velocity.
_KITTI_VALUES = 12  # A 3 × 4 matrix.
_TIME_UNITS = {"sec": "s", "secs": "s", "seconds": "s", "μs": "us", "nsec": "ns"}
_UNITS_PER_METRE = {"": 1.0, "m": 1.0, "metres": 1.0, "meters": 1.0, "cm": 100.0, "mm": 1000.0}
_SAME_PLACE_M = 0.1  # Poses of one time that are this close differ only by rounding.
_QUATERNION_SLACK = 0.1  # In its length. Rounding to two digits stays well within this.


def read_tum(path: Path) -> Track:
    """In seconds and metres, in order of time, with each time once."""
    table = _read_poses(path)
    times, positions = _seconds(table), table.values[:, 1:4] / _units_per_metre(table)
    quaternions = table.values[:, 4:8]
    return checked_poses(
        times, positions, quaternions, str(path), lambda row: f"line {table.lines[row]}"
    )


def checked_poses(
    times: Array, positions: Array, quaternions: Array, source: str, place: Callable[[Any], str]
) -> Track:
    """In order of time, with each time once. `place` says where in `source` a row came from."""

    def error(row: np.integer, problem: str) -> InputError:
        return InputError(f"{source}, {place(row)}: {problem}")

    for row in np.flatnonzero(np.abs(times) > MAX_TIME_S)[:1]:
        raise error(row, f"the time {times[row]:g} s is out of range. Check its unit.")
    for row in np.flatnonzero(np.abs(positions).max(axis=1) > MAX_COORDINATE_M)[:1]:
        raise error(row, f"the position is more than {MAX_COORDINATE_M:g} m out. Mend it.")
    sizes = np.hypot.reduce(quaternions, axis=1)
    for row in np.flatnonzero(np.abs(sizes - 1) > _QUATERNION_SLACK)[:1]:
        raise error(
            row, f"the quaternion has length {sizes[row]:.3g}, not 1. Check the columns' order."
        )
    _, firsts, groups = np.unique(times, return_index=True, return_inverse=True)
    apart = np.abs(positions - positions[firsts[groups]]).max(axis=1)
    for row in np.flatnonzero(apart > _SAME_PLACE_M)[:1]:
        raise error(
            row,
            f"{place(firsts[groups[row]])} has the same time and another position. "
            "Remove one, or save the times with more digits.",
        )
    return Track(times[firsts], positions[firsts], quaternions[firsts])


def write_tum(path: Path, times: ArrayLike, positions: ArrayLike, quaternions: ArrayLike) -> None:
    columns = np.reshape(times, (-1, 1)), np.reshape(positions, (-1, 3))
    np.savetxt(path, np.hstack([*columns, np.reshape(quaternions, (-1, 4))]), fmt="%.6f")


def stated_ticks(table: Table) -> float | None:
    """Ticks a second of the first column, if the header gives its unit."""
    unit = table.units[0] if table.units else ""
    unit = _TIME_UNITS.get(unit, unit)
    if unit and unit not in TICKS_PER_SECOND:
        raise InputError(
            f"{table.path}: the header gives the time in {unit!r}. "
            f"Use one of: {', '.join(TICKS_PER_SECOND)}."
        )
    return TICKS_PER_SECOND.get(unit)


def _read_poses(path: Path) -> Table:
    lines = read_lines(path)
    table = finite(parse_table(path, lines, _COLUMNS, _NANOSECONDS, extra_cells=True))
    if not len(table.values):
        raise InputError(f"{path}: holds no poses. Write one a line, as {' '.join(_COLUMNS)}.")
    return table if table.units else _in_known_order(table, lines)


def _in_known_order(table: Table, lines: list[str]) -> Table:
    """With no header, only the layouts of TUM and of VINS are taken on trust."""
    rows = [row for _, row in value_rows(lines, table.lines[0] - 1)]
    delimiter = delimiter_of(rows[0])
    counts = np.array([sum(map(bool, map(str.strip, split(row, delimiter)))) for row in rows])
    count = counts[0]
    for row in np.flatnonzero(counts > count)[:1]:
        raise table.error(row, f"{counts[row]} values where {count} are expected. Mend the line.")
    if count == _KITTI_VALUES and np.abs(table.values[:, 0]).max() < 1.01:
        raise table.error(
            0, "these look like KITTI's matrices, which have no times. Convert them to TUM's form."
        )
    is_nanoseconds = _are_nanoseconds(np.unique(table.values[:, 0]))
    # VINS ends each row with a delimiter, which tells its files from others of that width.
    ends_open = not split(lines[table.lines[0] - 1], delimiter)[-1].strip()
    if count == _VINS_VALUES and is_nanoseconds and ends_open:
        values = table.values[:, [0, 1, 2, 3, 5, 6, 7, 4]]
        return replace(table, values=values, units=["ns", *[""] * 7])
    if count > len(_COLUMNS):
        raise _unknown_order(table, f"with {count} values and no header")
    if is_nanoseconds and table.path.suffix.lower() == ".csv":
        raise _unknown_order(table, "with nanoseconds and no header")
    return table


def _period(stamps: Array) -> float:
    return float(np.median(np.diff(stamps))) if len(stamps) > 1 else 0.0


def _are_nanoseconds(stamps: Array) -> bool:
    return bool(1e6 < _period(stamps) <= 5e9 or stamps[0] > 1e17)


def _unknown_order(table: Table, because: str) -> InputError:
    return table.error(
        0,
        f"{because}, the quaternion's order is unclear. Add a first line: `t,x,y,z,qw,qx,qy,qz` "
        "for VINS or EuRoC, or `t,x,y,z,qx,qy,qz,qw`.",
    )


def _seconds(table: Table) -> Array:
    stamps, nanoseconds = table.values[:, 0], table.values[:, 8:].sum(axis=1)
    # Whole seconds come with the rest in a column of its own.
    if nanoseconds.any() and nanoseconds.max() < 1e9 and not (stamps % 1).any():
        return np.asarray(stamps + nanoseconds / 1e9)
    return stamps / (stated_ticks(table) or _evident_ticks(table))


def _evident_ticks(table: Table) -> float:
    """From the period, since odometry comes at 1 Hz to 1 kHz, and from the size of Unix times."""
    stamps = np.unique(table.values[:, 0])
    period = _period(stamps)
    if _are_nanoseconds(stamps):
        return 1e9
    if period <= 5:
        return 1e3 if stamps[0] > MAX_TIME_S else 1.0
    for ticks in (1e3, 1e6):
        if 1e9 < stamps[0] / ticks < 4e9:
            return ticks
    raise table.error(
        0,
        f"the times are {period:g} apart, so their unit is unclear. Give seconds, or add a header "
        "with the unit, as in `t[ms] x y z qx qy qz qw`.",
    )


def _units_per_metre(table: Table) -> Array:
    units = table.units[1:4] if table.units else ["m"] * 3
    for unit in sorted({*units} - {*_UNITS_PER_METRE}):
        raise InputError(f"{table.path}: the header gives positions in {unit!r}. Use m, cm or mm.")
    return np.array([_UNITS_PER_METRE[unit] for unit in units])
