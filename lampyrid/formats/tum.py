"""Trajectories: TUM files (`t x y z qx qy qz qw`), and CSV files with a header, such as EuRoC's."""

from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from lampyrid.errors import InputError
from lampyrid.formats.table import Table, read_table
from lampyrid.geometry import Array
from lampyrid.localization.measurements.recording import MAX_COORDINATE_M, MAX_TIME_S, Track

TIME_HEADING = r"t|ts|(?:field)?(?:header)?stamp|time(?:stamp)?|secs?|seconds"
TICKS_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}

_COLUMNS = {
    "t": TIME_HEADING,
    **{a: rf"(?:t|p|prsr|pos|.*position|translation)?{a}|{a}pos" for a in "xyz"},
    **{f"q{a}": rf"(?:q|qrs|quat|quaternion|.*orientation|rotation){a}" for a in "xyzw"},
}
_TIME_UNITS = {"sec": "s", "secs": "s", "seconds": "s", "μs": "us", "nsec": "ns"}
_UNITS_PER_METRE = {"": 1.0, "m": 1.0, "metres": 1.0, "meters": 1.0, "cm": 100.0, "mm": 1000.0}
_SAME_PLACE_M = 0.1


def read_tum(path: Path) -> Track:
    """In seconds and metres, in order of time, with each time once."""
    table = read_table(path, _COLUMNS)
    if not len(table.values):
        raise InputError(f"{path}: holds no poses. Write one a line, as {' '.join(_COLUMNS)}.")
    times = table.values[:, 0] / (stated_ticks(table) or _evident_ticks(table))
    positions, quaternions = table.values[:, 1:4] / _units_per_metre(table), table.values[:, 4:]
    for row in np.flatnonzero(np.abs(times) > MAX_TIME_S)[:1]:
        raise table.error(row, f"the time {times[row]:g} s is out of range. Check its unit.")
    for row in np.flatnonzero(np.abs(positions).max(axis=1) > MAX_COORDINATE_M)[:1]:
        raise table.error(row, f"the position is more than {MAX_COORDINATE_M:g} m out. Mend it.")
    sizes = np.hypot.reduce(quaternions, axis=1)
    for row in np.flatnonzero(np.abs(sizes - 1) > 0.1)[:1]:
        raise table.error(
            row, f"the quaternion has length {sizes[row]:.3g}, not 1. Check the columns' order."
        )
    _, firsts, groups = np.unique(times, return_index=True, return_inverse=True)
    apart = np.abs(positions - positions[firsts[groups]]).max(axis=1)
    for row in np.flatnonzero(apart > _SAME_PLACE_M)[:1]:
        raise table.error(
            row,
            f"line {table.lines[firsts[groups[row]]]} has the same time and another position. "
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


def _evident_ticks(table: Table) -> float:
    """From the period, since odometry comes at 1 Hz to 1 kHz, and from the size of Unix times."""
    stamps = np.unique(table.values[:, 0])
    period = float(np.median(np.diff(stamps))) if len(stamps) > 1 else 0.0
    if 1e6 < period <= 5e9 or stamps[0] > 1e17:
        if table.units is None and table.path.suffix.lower() == ".csv":
            raise table.error(
                0,
                "with nanoseconds and no header, the quaternion may be w x y z, as in EuRoC, or "
                f"x y z w. Add a header that names {', '.join(_COLUMNS)} in the file's order.",
            )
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
