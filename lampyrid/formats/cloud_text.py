"""Points written as columns of text, by a scanner's software or a spreadsheet."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from lampyrid.errors import InputError
from lampyrid.formats.headings import SURVEY_POSITION
from lampyrid.formats.table import parse_table, plain_lines
from lampyrid.geometry import Array

METRES = ("m", "metre", "metres", "meter", "meters")

_STATED_UNIT = re.compile(
    r"\b(?:[xyz]|units?)[\s_(\[:=,;\"]+(?:in |us |survey )*(mm|cm|km|ft|feet|foot|inch|deg)",
    re.IGNORECASE,
)
# A site 2 km across spans this many degrees. In metres it would be a wire standing on end.
_SITE_DEG = 0.02
_LEAST_RELIEF_M = 0.5  # Any site with an obstacle on it has this much.


def parse_xyz(text: str, source: str) -> Array:
    """The columns that the header names, or with no header the first three."""
    lines = plain_lines(text)
    table = parse_table(Path(source), lines, SURVEY_POSITION, extra_cells=True)
    if not len(table.values):
        raise InputError(f"{source}: found no points. Write one a line, as x y z in metres.")
    units = [unit for unit in table.units or () if unit]
    units += _STATED_UNIT.findall("\n".join(lines[: table.lines[0] - 1]))
    for unit in (unit for unit in units if unit not in METRES):
        raise InputError(f"{source}: its columns are in {unit}. Export the cloud in metres.")
    if not units and _looks_like_degrees(table.values):
        raise InputError(
            f"{source}: x and y look like degrees. Project the cloud, to UTM say, or if they are "
            "metres give it the header `x[m] y[m] z[m]`."
        )
    return table.values


def parse_columns(lines: list[str], columns: Sequence[int], source: str, first_line: int) -> Array:
    """Three columns of plain `lines`, which start at line `first_line` of `source`."""
    rows = [line for line in lines if _has_values(line)]
    if not rows:
        return np.empty((0, 3))
    try:
        return np.loadtxt(rows, usecols=columns, ndmin=2)
    except ValueError:
        pass
    for number, line in enumerate(lines, first_line):
        if _has_values(line) and not _has_numbers(line, columns):
            raise InputError(
                f"{source}, line {number}: {line.strip()[:60]!r} has no x, y and z in columns "
                f"{', '.join(str(column + 1) for column in columns)}. Mend or remove the line."
            )
    raise InputError(f"{source}: can't be read as columns of numbers. Export the cloud again.")


def _looks_like_degrees(points: Array) -> bool:
    points = points[np.isfinite(points).all(axis=1)]
    if not len(points) or not 1 < np.abs(points[:, :2]).max() <= 180:
        return False
    width, depth, height = np.ptp(points, axis=0)
    return bool(0 < max(width, depth) < _SITE_DEG and height > _LEAST_RELIEF_M)


def _has_values(line: str) -> bool:
    return line.lstrip()[:1] not in ("", "#")


def _has_numbers(line: str, columns: Sequence[int]) -> bool:
    cells = line.partition("#")[0].split()
    try:
        for column in columns:
            float(cells[column])
    except (ValueError, IndexError):
        return False
    return True
