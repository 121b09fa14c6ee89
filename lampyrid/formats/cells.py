"""The cells of a line of text, and numbers in the notations that spreadsheets write."""

import csv
import re
from collections.abc import Iterable
from dataclasses import dataclass

MAX_LINE = 100_000
"""Characters. An export of every field of a few ROS topics has a header of some thousands."""

NUMBER = re.compile(r"[-+]?(?:(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[-+]?\d+)?|nan|inf)", re.IGNORECASE)
# A spreadsheet's #N/A or #DIV/0! is a bad value, and %time is a heading of `rostopic echo -p`.
COMMENT = re.compile(
    r"(?:^|(?<=[\s,;]))\"?(?:#(?!(?:N/A|[A-Z/0]+[!?])(?:[\s,;\"]|$))|//|%(?!time\b))|(?<=\d)#"
)

_LEADING_GROUP = r"[-+]?[1-9]\d{0,2}"
# Thousands that can't be taken for decimals, by the decimal mark that goes with them.
_GROUPED = {
    ".": re.compile(rf"{_LEADING_GROUP}(?:(?:[, ']\d{{3}})+\.\d*|(?:,\d{{3}}){{2,}})"),
    ",": re.compile(rf"{_LEADING_GROUP}(?:(?:[. ']\d{{3}})+,\d*|(?:\.\d{{3}}){{2,}})"),
}
_SPACED = re.compile(rf"{_LEADING_GROUP}(?:[ ']\d{{3}})+")
# Thousands or decimals, as only the rest of the file can tell.
_EITHER = re.compile(rf"{_LEADING_GROUP}([.,])\d{{3}}")


def is_number(cell: str) -> bool:
    text = cell.strip()
    return any(form.fullmatch(text) for form in (NUMBER, _SPACED, *_GROUPED.values()))


def split(line: str, delimiter: str | None) -> list[str]:
    """A `delimiter` of None stands for white space."""
    if '"' not in line or len(line) > MAX_LINE:
        return line.split(delimiter)
    if delimiter is None:
        return [quoted or bare for quoted, bare in re.findall(r'"([^"]*)"|([^\s"]+)', line)]
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))


def delimiter_of(row: str) -> str | None:
    """Of a row of values, in which a comma may also be a decimal mark."""
    for mark in ";|":
        if len(split(row, mark)) >= 3:
            return mark
    if "\t" in row.strip() and " " not in row.strip() and "\t\t" not in row:
        return "\t" if ",\t" not in row else ","
    spaced = split(row, None)
    by_space = len(spaced) >= 3 and all(map(NUMBER.fullmatch, spaced[:3]))
    by_space &= not any("," in (cell[:1], cell[-1:]) for cell in spaced[:3])
    return "," if "," in row and not by_space else None


@dataclass(frozen=True)
class Notation:
    """How one file writes its numbers."""

    decimal_mark: str | None
    """None if the file gives no sign of it."""
    groups_thousands: bool

    @classmethod
    def of(cls, cells: Iterable[str], delimiter: str | None) -> "Notation":
        sample = [cell.strip() for cell in cells]
        for mark, grouped in _GROUPED.items():
            if any(map(grouped.fullmatch, sample)):
                return cls(mark, groups_thousands=True)
        numbers = [cell for cell in sample if NUMBER.fullmatch(cell)]
        if any("." in cell for cell in numbers):
            return cls(".", groups_thousands=False)
        # Between commas, a quoted "1,200" is as likely to come from an English spreadsheet.
        is_clear = delimiter != "," or any(
            "," in it and not _EITHER.fullmatch(it) for it in numbers
        )
        return cls("," if is_clear else None, groups_thousands=False)

    @property
    def suits_float(self) -> bool:
        """Whether every cell that Python's `float` accepts means what `float` takes it for."""
        return not (self.decimal_mark == "," and self.groups_thousands)

    def number(self, cell: str) -> float:
        """Raises a `ValueError` whose text completes "the value is ..., which"."""
        text = cell.strip()
        for mark, grouped in _GROUPED.items():
            if grouped.fullmatch(text) or _SPACED.fullmatch(text):
                return float(re.sub(rf"[^-\d{mark}]", "", text).replace(",", "."))
        if (either := _EITHER.fullmatch(text)) and either[1] != self.decimal_mark:
            if self.groups_thousands:
                return float(text.replace(either[1], ""))
            if either[1] == ",":
                raise ValueError("may be thousands or decimals. Write it with no comma")
        try:
            return float(text.replace(",", "."))
        except ValueError:
            raise ValueError("is not a number. Mend or remove the line") from None
