"""Columns of numbers, as a logger, a script or a spreadsheet saves them."""

import csv
import re
import unicodedata
from array import array
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from operator import itemgetter
from pathlib import Path

import numpy as np

from lampyrid.degeneration import Indices
from lampyrid.errors import InputError
from lampyrid.formats.text import read_text
from lampyrid.geometry import Array

MAX_BYTES = 200_000_000
MAX_ROWS = 2_000_000

_HEADING_LINES = 50
_MAX_LINE = 10_000
_COMMENT = re.compile(r"(?:^|(?<=[\s,;]))\"?(?:#|//|%)(?![A-Z/0]+[!?]?(?:[,;\t]|$))")
_NUMBER = re.compile(r"[-+]?(?:(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[-+]?\d+)?|nan|inf)", re.IGNORECASE)
_UNIT = re.compile(r"(.*?)(?:\s*[(\[](.*)[)\]]|[ _/](ns|us|μs|ms|s|sec|m|cm|mm))?", re.DOTALL)
_TYPOGRAPHY = {"−": "-", "\ufeff": "", "\u200b": ""}


@dataclass(frozen=True, eq=False)
class Table:
    """`values` has the columns that were asked for, in that order."""

    path: Path
    values: Array
    lines: Indices
    units: list[str] | None
    """What the header gives as each column's unit; None if there is no header."""

    def error(self, row: int | np.integer, problem: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {problem}")


def read_table(path: Path, columns: Mapping[str, str]) -> Table:
    """`columns` maps each name to a pattern for its heading, in lower case letters and digits.

    With no header, the file must have exactly these columns in this order.
    """
    text = read_text(path, MAX_BYTES)
    if text.count("\n") > MAX_ROWS + _HEADING_LINES:
        raise InputError(f"{path}: more than the limit of {MAX_ROWS:,} rows. Split the recording.")
    text = unicodedata.normalize("NFKC", text)
    for typed, plain in _TYPOGRAPHY.items():
        text = text.replace(typed, plain)
    lines = text.split("\n")
    first, header = _find_start(path, lines, columns)
    places, units, width = list(range(len(columns))), None, len(columns)
    if header is not None:
        places, units, width = _read_header(path, header + 1, lines[header], columns)
    rows = [
        (number, row)
        for number, row in _rows(lines, first)
        if header is None or row != lines[header].rstrip(" \t,;")
    ]
    delimiter = _delimiter(rows[0][1]) if rows else None
    if units and rows and not any(map(str.isdigit, rows[0][1])):
        stated = [cell.strip(" ()[]-").lower() for cell in _cells(rows.pop(0)[1], delimiter)]
        stated += [""] * width
        units = [unit or stated[place] for unit, place in zip(units, places, strict=True)]
    values, pick = array("d"), itemgetter(*places)
    # A file that has decimal points has no decimal commas: there a comma may group thousands.
    sample = (cell for _, row in rows[:100] for cell in _cells(row, delimiter))
    commas = not any("." in cell and _NUMBER.fullmatch(cell.strip()) for cell in sample)
    for number, row in rows:
        cells = _cells(row, delimiter)
        try:
            if len(cells) > width and any(map(str.strip, cells[width:])):
                raise IndexError
            chosen = pick(cells)
            values.extend(map(float, (c.replace(",", ".") for c in chosen) if commas else chosen))
        except (IndexError, ValueError):
            problem = _problem(cells, dict(zip(columns, places, strict=True)), width, commas)
            raise InputError(f"{path}, line {number}: {problem}") from None
    numbers = np.array([number for number, _ in rows], dtype=np.int64)
    table = Table(path, np.array(values).reshape(-1, len(columns)), numbers, units)
    for row, column in np.argwhere(~np.isfinite(table.values))[:1]:
        name, value = list(columns)[column], table.values[row, column]
        raise table.error(row, f"`{name}` is {value}. Mend or remove the line.")
    return table


def _rows(lines: list[str], first: int) -> Iterator[tuple[int, str]]:
    """The lines that hold values, with their numbers and without their comments."""
    for number, line in enumerate(lines[first:], first + 1):
        if "#" in line or "/" in line or "%" in line:
            line = _COMMENT.split(line, maxsplit=1)[0]
        if line.strip(' \t,;|"'):
            yield number, line.rstrip(" \t,;")


def _find_start(path: Path, lines: list[str], columns: Mapping[str, str]) -> tuple[int, int | None]:
    """The index of the first line of values, and that of the header if there is one."""
    header, best, headings = None, 1, 0
    for index, line in enumerate(lines):
        if len(line) > _MAX_LINE or headings > _HEADING_LINES:
            raise InputError(f"{path}, line {index + 1}: not a table of {', '.join(columns)}.")
        plain = next(_rows([line], 0), (0, ""))[1]
        cells = re.split(r"[\s,;|\"]+", plain.strip())
        if 2 * sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) > max(len(cells), 4):
            return index, header
        names = [name for name, _ in _headings(line)]
        found = sum(any(re.fullmatch(p, name) for name in names) for p in columns.values())
        # A comment is the header only if it names every column; prose may name a few.
        if found == len(columns) or (plain and found > best):
            header, best = index, found
        elif plain and best == len(columns) and any(map(_NUMBER.fullmatch, cells)):
            return index, header
        if plain and found == len(columns):
            return index + 1, header
        headings += bool(plain)
    return len(lines), header


def _headings(line: str) -> list[tuple[str, str]]:
    """Each column's name in lower case letters and digits, and its unit."""
    line = re.sub(r"^\s*(?:#|//|%)+ *(?:(?:columns|format|fields) *: *)?", "", line.lower())
    line = _COMMENT.split(line, maxsplit=1)[0]
    delimiter = next((mark for mark in ";|\t," if mark in line), None)
    line = line if delimiter else re.sub(r"\s+(?=[(\[])", "", line)
    parts = (_UNIT.fullmatch(cell.strip()) for cell in _cells(line, delimiter))
    return [
        (re.sub(r"[\W_]", "", part[1]), (part[2] or part[3] or "").strip())
        for part in parts
        if part
    ]


def _read_header(
    path: Path, number: int, line: str, columns: Mapping[str, str]
) -> tuple[list[int], list[str], int]:
    headings, places = _headings(line), []
    for name, pattern in columns.items():
        found = [
            place for place, (heading, _) in enumerate(headings) if re.fullmatch(pattern, heading)
        ]
        if len(found) != 1:
            raise InputError(
                f"{path}, line {number}: the header has {'more than one' if found else 'no'} "
                f"column for `{name}`. Name the columns {', '.join(columns)}."
            )
        places += found
    return places, [headings[place][1] for place in places], len(headings)


def _delimiter(row: str) -> str | None:
    """None stands for white space."""
    for mark in ";|":
        if mark in row:
            return mark
    spaced = row.replace('"', "").split()
    if "\t" in row.strip() and " " not in row.strip() and "\t\t" not in row:
        return "\t" if ",\t" not in row else ","
    by_space = len(spaced) >= 4 and not any("," in (cell[0], cell[-1]) for cell in spaced)
    by_space &= any(map(_NUMBER.fullmatch, spaced[:1]))
    return "," if "," in row and not by_space else None


def _cells(row: str, delimiter: str | None) -> list[str]:
    if '"' not in row or len(row) > _MAX_LINE:
        return row.split(delimiter)
    if delimiter is None:
        return row.replace('"', "").split()
    return next(csv.reader([row], delimiter=delimiter, skipinitialspace=True))


def _problem(cells: list[str], places: Mapping[str, int], width: int, commas: bool) -> str:
    count = len(cells)
    while count > width and not cells[count - 1].strip():
        count -= 1
    if max(places.values()) < count <= width:
        for name, place in places.items():
            cell = cells[place].strip()
            try:
                float(cell.replace(",", ".") if commas else cell)
            except ValueError:
                return f"`{name}` is {cell[:40]!r}, which is not a number. Mend or remove the line."
    return (
        f"{count} values where {width} are expected. Mend the line, or add a header that names "
        f"{', '.join(places)}."
    )
