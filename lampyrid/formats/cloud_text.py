"""Points written as columns of text, by a scanner's software or a spreadsheet."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from lampyrid.errors import InputError
from lampyrid.geometry import Array

_NUMBER = r"[-+]?(?:(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?|nan|inf(?:inity)?)"
_STARTS_AS_ROW = re.compile(rf"\s*{_NUMBER}[\s,;|]+{_NUMBER}(?:[\s,;|]|$)", re.IGNORECASE)
_AXIS_NAME = re.compile(r"\W*([xyz])(?:[\s_]*[(\[]?m[)\]]?)?\s*", re.IGNORECASE)
_HEADING_LINES = 50
_OTHER_UNIT = re.compile(r"\b[xyz][\s_(\[]+(mm|cm|km|ft|feet|foot|inch|deg)", re.IGNORECASE)
_QUOTED_COMMAS = re.compile(r'"[-+]?\d+(?:,\d+)+(?:\.\d*)?"')
_TYPOGRAPHY = {'"': "", "−": "-", "\ufeff": "", "//": "#"}


def parse_xyz(text: str, source: str) -> Array:
    """The columns headed x, y and z, or else the first three."""
    text = _without_quoted_commas(unicodedata.normalize("NFKC", text))
    for typed, plain in _TYPOGRAPHY.items():
        text = text.replace(typed, plain)
    lines = text.split("\n")
    first = _first_row(lines, source)
    delimiter = _delimiter(lines[first])
    if unit := _OTHER_UNIT.search("\n".join(lines[:first])):
        raise InputError(f"{source}: its columns are in {unit[1]}. Export the cloud in metres.")
    while first and _is_damaged_row(lines[first - 1], lines[first], delimiter):
        first -= 1
    columns = _named_columns(lines[:first], delimiter) or [0, 1, 2]
    rows = lines[first:]
    if delimiter != "," and "," in text:
        rows = [row.replace(",", ".") for row in rows]
    return parse_columns(rows, columns, source, first + 1, delimiter)


def parse_columns(
    lines: list[str],
    columns: Sequence[int],
    source: str,
    first_line: int,
    delimiter: str | None = None,
) -> Array:
    """Three columns of `lines`, which start at line `first_line` of `source`."""
    rows = [line for line in lines if _has_values(line)]
    if not rows:
        return np.empty((0, 3))
    try:
        return np.loadtxt(rows, delimiter=delimiter, usecols=columns, ndmin=2)
    except ValueError:
        pass
    for number, line in enumerate(lines, first_line):
        if _has_values(line) and not _has_numbers(line, columns, delimiter):
            raise InputError(
                f"{source}, line {number}: {line.strip()[:60]!r} has no x, y and z in columns "
                f"{', '.join(str(column + 1) for column in columns)}. Mend or remove the line."
            )
    raise InputError(f"{source}: can't be read as columns of numbers. Export the cloud again.")


def _without_quoted_commas(text: str) -> str:
    """A spreadsheet quotes a number with commas: thousands if the file has decimal points."""
    if '"' not in text:
        return text
    mark = "" if re.search(r"\d\.\d", text) else "."
    return _QUOTED_COMMAS.sub(lambda number: number[0].replace(",", mark), text)


def _is_damaged_row(line: str, sound_row: str, delimiter: str | None) -> bool:
    """Tells a first row with a bad value from a heading, which would be skipped in silence."""
    cells = line.split(delimiter)
    numbers = sum(bool(re.fullmatch(_NUMBER, cell.strip(), re.IGNORECASE)) for cell in cells)
    is_alike = len(cells) == len(sound_row.split(delimiter))
    return is_alike and not line.lstrip().startswith("#") and numbers >= max(len(cells) - 1, 2)


def _has_values(line: str) -> bool:
    return line.lstrip(" \t,;|")[:1] not in ("", "#")


def _has_numbers(line: str, columns: Sequence[int], delimiter: str | None) -> bool:
    cells = line.partition("#")[0].split(delimiter)
    try:
        for column in columns:
            float(cells[column])
    except (ValueError, IndexError):
        return False
    return True


def _first_row(lines: list[str], source: str) -> int:
    """Skips a title, column names, and the count that starts a PTS file."""
    headings = 0
    for index, line in enumerate(lines):
        if _STARTS_AS_ROW.match(line):
            return index
        headings += _has_values(line)
        if headings > _HEADING_LINES:
            break
    raise InputError(f"{source}: found no points. Write one a line, as x y z in metres.")


def _delimiter(row: str) -> str | None:
    """None stands for white space. A comma that is not the delimiter is a decimal mark."""
    values = row.partition("#")[0]
    for mark in ";|":
        if mark in values:
            return mark
    spaced = values.split()
    numbers = [cell for cell in spaced[:3] if re.fullmatch(_NUMBER, cell, re.IGNORECASE)]
    by_space = len(numbers) == 3 and not numbers[0].endswith(",")
    return "," if "," in values and not by_space else None


def _named_columns(headings: list[str], delimiter: str | None) -> list[int] | None:
    for heading in reversed(headings):
        cells = re.sub(r"\s*[(\[].*?[)\]]", "", heading).lstrip("# ").split(delimiter)
        names = [match[1].lower() if (match := _AXIS_NAME.fullmatch(c)) else "" for c in cells]
        if {"x", "y", "z"} <= set(names):
            return [names.index(axis) for axis in "xyz"]
    return None
