"""What is wrong with a TOML file, in its author's terms and with the remedy."""

import difflib
import json
import re
import unicodedata
from collections.abc import Iterator
from typing import Any

from msgspec import inspect

# A key's ending gives its unit. Longer endings come before those that they contain.
UNITS = {
    "_m_s2": "metres per second squared",
    "_m_s": "metres per second",
    "_ms": "milliseconds",
    "_s": "seconds",
    "_m": "metres",
    "_deg": "degrees",
    "_rad": "radians",
    "_hz": "hertz",
    "_v": "volts",
    "_mb": "megabytes",
    "_gb": "gigabytes",
}
_KINDS = {
    "float": "a number",
    "int": "a whole number",
    "str": "text in quotes",
    "bool": "true or false",
    "array": "a list in square brackets",
    "object": "a table",
}
_BOUNDS = {"<=": "at most", "<": "below", ">=": "at least", ">": "above"}
_TYPOS = (
    (r"=\s*[\u2018-\u201e]", "Use straight quotes"),
    (r'=\s*"[^"]*\\', "Write a backslash twice, or put the text in single quotes"),
    (r"=\s*-?\d+,\d+\s*(#|$)", "Write a decimal point, and no thousands separator"),
    (r"=\s*-?(\.\d|\d+\.\s*(#|$))", "Write a digit on both sides of the decimal point"),
    (r"=\s*-?[\d.]+\s*[A-Za-z%°µ][\w/²]*\s*(#|$)", "Write the number without a unit"),
    (r"(?i)=\s*(true|false|yes|no|on|off)\s*(#|$)", "Write true or false, in lower case"),
    (r"=\s*([A-Za-z/~]|\d+\.\d+\.)", "Put the text in quotes"),
    (r"^\s*[\w.]+\s*:", "Write key = value"),
    (r"^\s*```", "Delete the lines of backticks"),
    (r"^\s*(;|//)", "Start a comment with #"),
)
_SHOWN_LENGTH = 80  # Characters of a value in a message: about one line.


def explain_syntax(message: str, text: str) -> str:
    """`message` is tomllib's, about `text`."""
    place = re.search(r"\(at line (\d+), column (\d+)\)", message)
    if place is None:
        return f"not valid TOML: {message}. Look for a bracket or a quote that is left open."
    line = text.split("\n")[int(place[1]) - 1]
    symbol = line[int(place[2]) - 1 :][:1]
    remedy = next((remedy for typo, remedy in _TYPOS if re.search(typo, line)), "Correct it")
    if re.search("overwrite|twice|immutable", message):
        remedy = "It is given twice. Keep one"
    elif not symbol.isascii() and not symbol.isalpha() and symbol not in "°\u2018\u201c\u201e":
        remedy = f"Retype it: it holds a {unicodedata.name(symbol, 'foreign character').lower()}"
    return f"not valid TOML: {message}: `{_shorten(line.strip())}`. {remedy}."


def explain_value(message: str, kind: type, tables: dict[str, Any]) -> str:
    """`message` is msgspec's "<problem> - at `$.path`", about converting `tables` to `kind`."""
    problem, _, place = message.partition(" - at `$")
    key = place.strip(".`")
    root = inspect.type_info(kind)
    expected, value = _follow(key, root, tables)
    if named := re.match(r"Object (contains unknown|missing required) field `(.*)`", problem, re.S):
        name = f"{key}.{named[2]}".lstrip(".")
        if named[1] == "missing required":
            return f"`{name}` is missing. Add it."
        return f"unknown key `{_shorten(name)}`. {_suggest(named[2], expected, root)}"
    choices = getattr(expected, "values", None)
    if isinstance(expected, inspect.EnumType):
        choices = [member.value for member in expected.cls]
    if isinstance(value, str) and re.fullmatch(r"-?[\d.]+|true|false", value) and "got" in problem:
        return f"`{key}` is {_show(value)}. Give {_demand(problem, unit_of(key))}, without quotes."
    if choices:
        return f"`{key}` is {_show(value)}. Choose from: {', '.join(map(str, choices))}."
    if isinstance(value, dict) and _is_table(getattr(expected, "item_type", None)):
        return f"`{key}` is a list of tables. Write [[{key}]] above each."
    if demand := _demand(problem, unit_of(key)):
        return f"`{key}` is {_show(value)}. Give {demand}."
    return f"`{key}`: {problem.rstrip('.')}." if key else f"{problem.rstrip('.')}."


def unit_of(key: str) -> str:
    """Empty where the name gives none, or one as compound as `position_per_root_s`."""
    name = key.rpartition(".")[2].partition("[")[0]
    return "" if "_per_" in name else UNITS.get(_ending(name), "")


def _ending(name: str) -> str:
    return next((ending for ending in UNITS if name.endswith(ending)), "")


def _demand(problem: str, unit: str) -> str:
    in_unit = unit and f", in {unit}"
    if found := re.fullmatch(r"Expected `(\w+)` ([<>]=?) (\S+)", problem):
        return f"{_BOUNDS[found[2]]} {float(found[3]):.12g}{in_unit}"
    if found := re.match(r"Expected `(\w+)` of length ([<>]=)? ?(\d+)", problem):
        bound = f"{_BOUNDS[found[2]]} " if found[2] else ""
        return f"{bound}{found[3]} {'characters' if found[1] == 'str' else 'entries'}"
    if found := re.match(r"Expected `([\w |]+)`, got", problem):
        kinds = [_KINDS.get(kind, kind) for kind in found[1].split(" | ") if kind != "null"]
        return " or ".join(kinds) + in_unit
    return ""


def _suggest(name: str, table: object, root: inspect.Type) -> str:
    known = [field.encode_name for field in getattr(table, "fields", ())]
    spelt = re.sub(r"[-\s]", "_", name.lower())
    close = difflib.get_close_matches(spelt, known, n=1)
    for key in known:
        stem = key.removesuffix(_ending(key))
        if stem != key and re.fullmatch(rf"{stem}(_[a-z]{{1,7}})?", spelt) and spelt not in known:
            close = [key]
    homes = [home for home, key in _keys(root, "") if key == name]
    if homes:
        places = (f"under [{home}]" if home else "above the first table" for home in homes)
        return f"It belongs {' or '.join(places)}."
    if close:
        unit = unit_of(close[0])
        return f"Did you mean `{close[0]}`?{unit and f' It is in {unit}.'}"
    return f"The keys are: {', '.join(known)}." if known else "Remove it."


def _keys(table: object, home: str) -> Iterator[tuple[str, str]]:
    """Each key at any depth, after the name of its table as a header has it."""
    for field in getattr(table, "fields", ()):
        yield home, field.encode_name
        inner, name = _bare(field.type), f"{home.strip('[]')}.{field.encode_name}".lstrip(".")
        if item := getattr(inner, "item_type", None):
            inner, name = _bare(item), f"[{name}]"
        yield from _keys(inner, name)


def _follow(key: str, kind: Any, value: Any) -> tuple[Any, Any]:
    """The type and the value at `key`. None where it can't be followed."""
    for part in re.findall(r"\[[^]]*]|[^.[]+", key):
        if part.startswith("["):
            kind = getattr(kind, "item_type", None)
            value = value[int(part[1:-1])] if isinstance(value, list | tuple) else None
        else:
            fields = getattr(kind, "fields", ())
            kind = next((field.type for field in fields if field.encode_name == part), None)
            value = value.get(part) if isinstance(value, dict) else None
        kind = _bare(kind)
    return kind, value


def _bare(kind: Any) -> Any:
    while isinstance(kind, inspect.UnionType | inspect.Metadata):
        kind = kind.types[0] if isinstance(kind, inspect.UnionType) else kind.type
    return kind


def _is_table(kind: object) -> bool:
    return isinstance(_bare(kind), inspect.StructType)


def _show(value: object) -> str:
    if isinstance(value, dict):
        return "a table"
    if isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
        return f"a list of {len(value)} {'table' if len(value) == 1 else 'tables'}"
    return _shorten(json.dumps(value, ensure_ascii=False, default=str))


def _shorten(text: str) -> str:
    text = "".join(symbol if symbol.isprintable() else " " for symbol in text[: _SHOWN_LENGTH + 1])
    return text if len(text) <= _SHOWN_LENGTH else f"{text[: _SHOWN_LENGTH - 1]}…"
