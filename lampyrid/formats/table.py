"""Columns of numbers, as a logger, a script or a spreadsheet saves them."""

import re
import unicodedata
from array import array
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lampyrid.degeneration import Indices
from lampyrid.errors import InputError
from lampyrid.formats.cells import Notation, split
from lampyrid.formats.headings import Spelling
from lampyrid.formats.table_layout import (
    MAX_TITLE_LINES,
    SAMPLE_ROWS,
    Layout,
    find_layout,
    value_rows,
)
from lampyrid.formats.text import read_text
from lampyrid.geometry import Array

MAX_BYTES = 200_000_000
"""About MAX_ROWS lines of a pose each."""
MAX_ROWS = 2_000_000
"""Over five hours at 100 Hz."""

_TYPOGRAPHY = {"−": "-", "\ufeff": "", "\u200b": ""}
_SUMMARY_LABEL = re.compile(
    r"(?:grand |sub-?)?(?:totals?|sum)|mean|average|summe|gesamt|somme|totaa?le?|suma|合計|合计",
    re.IGNORECASE,
)
_SUMMARY_ROWS = 200  # Searched for such a label, from the end. A whole route is no longer.


@dataclass(frozen=True, eq=False)
class Table:
    """`values` has the columns that were asked for, in that order."""

    path: Path
    values: Array
    lines: Indices
    units: list[str] | None
    """What the header gives as each column's unit; None if there is no header."""
    names: list[str]

    def error(self, row: int | np.integer, problem: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {problem}")


def read_table(
    path: Path, columns: Mapping[str, Spelling], optional: Mapping[str, Spelling] | None = None
) -> Table:
    """`columns` maps each name to the spelling of its heading.

    With no header, the file must have exactly these columns in this order. Those of `optional`
    that a header names follow them.
    """
    return finite(parse_table(path, read_lines(path), columns, optional))


def read_lines(path: Path) -> list[str]:
    text = read_text(path, MAX_BYTES)
    if text.count("\n") > MAX_ROWS + MAX_TITLE_LINES:
        raise InputError(f"{path}: more than the limit of {MAX_ROWS:,} rows. Split the recording.")
    return plain_lines(text)


def plain_lines(text: str) -> list[str]:
    """With plain digits, spaces and minus signs for those of a word processor."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text)
        for typed, plain in _TYPOGRAPHY.items():
            text = text.replace(typed, plain)
    return text.split("\n")


def parse_table(
    path: Path,
    lines: list[str],
    columns: Mapping[str, Spelling],
    optional: Mapping[str, Spelling] | None = None,
    *,
    extra_cells: bool = False,
) -> Table:
    """As `read_table`, but NaN and infinity pass. `extra_cells` is as for `find_layout`."""
    layout = find_layout(str(path), lines, columns, optional or {}, extra_cells=extra_cells)
    repeated = None if layout.header is None else lines[layout.header].rstrip(" \t,;")
    rows, numbers = [], array("q")
    for number, row in value_rows(lines, layout.first):
        if row != repeated:
            rows.append(row)
            numbers.append(number)
    values = _parse_quickly(rows, layout)
    if values is None:
        values = _parse_by_cell(path, rows, numbers, layout)
    units = None if layout.header is None else list(layout.units.values())
    table = Table(path, values, np.array(numbers, dtype=np.int64), units, list(layout.places))
    _refuse_totals(table, rows, layout.delimiter)
    return table


def finite(table: Table) -> Table:
    for row, column in np.argwhere(~np.isfinite(table.values))[:1]:
        name, value = table.names[column], table.values[row, column]
        raise table.error(row, f"`{name}` is {value}. Mend or remove the line.")
    return table


def _notation(rows: list[str], layout: Layout) -> Notation:
    sample = (split(row, layout.delimiter) for row in rows[:SAMPLE_ROWS])
    cells = (row[place] for row in sample for place in layout.places.values() if place < len(row))
    return Notation.of(cells, layout.delimiter)


def _parse_quickly(rows: list[str], layout: Layout) -> Array | None:
    """NumPy reads a plain file several times faster. None if the file is not plain."""
    notation, delimiter, width = _notation(rows, layout), layout.delimiter, layout.width
    if not rows or not notation.suits_float or any('"' in row for row in rows):
        return None
    if width is not None and any(len(row.split(delimiter)) > width for row in rows):
        return None
    if notation.decimal_mark == "," != delimiter:
        rows = [row.replace(",", ".") for row in rows]
    with suppress(ValueError):
        places = list(layout.places.values())
        return np.loadtxt(rows, delimiter=delimiter, usecols=places, comments=None, ndmin=2)
    return None


def _parse_by_cell(path: Path, rows: list[str], numbers: "array[int]", layout: Layout) -> Array:
    notation, values, last = _notation(rows, layout), array("d"), max(layout.places.values())
    for number, row in zip(numbers, rows, strict=True):
        cells = split(row, layout.delimiter)
        while cells and len(cells) > last + 1 and not cells[-1].strip():
            cells.pop()
        if not last < len(cells) <= (layout.width or len(cells)):
            remedy = f", or add a header that names {', '.join(layout.places)}"
            raise InputError(
                f"{path}, line {number}: {len(cells)} values where {layout.width or last + 1} are "
                f"expected. Mend the line{remedy if layout.header is None else ''}."
            )
        for name, place in layout.places.items():
            try:
                values.append(notation.number(cells[place]))
            except ValueError as error:
                shown = repr(cells[place].strip()[:40])
                raise InputError(
                    f"{path}, line {number}: `{name}` is {shown}, which {error}."
                ) from None
    return np.array(values).reshape(-1, len(layout.places))


def _refuse_totals(table: Table, rows: list[str], delimiter: str | None) -> None:
    """A spreadsheet's row of totals would pass for one more point."""
    values = table.values
    for row in range(max(len(rows) - _SUMMARY_ROWS, 0), len(rows)):
        for cell in split(rows[row], delimiter):
            if _SUMMARY_LABEL.fullmatch(label := cell.strip(" :")):
                raise table.error(row, f"the row `{label}` sums up the others. Remove it.")
    # With fewer rows, or sums of one term, points on a line add up by chance.
    if len(rows) > 3 and np.count_nonzero(np.count_nonzero(values[:-1], axis=0) > 1) > 1:
        with np.errstate(all="ignore"):
            is_sum = np.allclose(values[:-1].sum(axis=0), values[-1], rtol=1e-6, atol=1e-9)
        if is_sum and values[-1].any():
            raise table.error(-1, "this row is the total of the others. Remove it.")
