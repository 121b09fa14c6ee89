"""TOML files to validated settings, with `table.key=value` overrides."""

import math
import re
import tomllib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from lampyrid.errors import InputError
from lampyrid.formats.text import read_text
from lampyrid.formats.toml_errors import explain_syntax, explain_value

MAX_BYTES = 1_000_000
"""Far more than any file of settings, so a larger one is of another kind."""
MAX_DEPTH = 20
"""Of nested tables and lists. Settings have a few; more would risk the stack."""

T = TypeVar("T")

# Strings and comments are matched only to be passed over.
_PASTED_SPACE = re.compile(
    r'"{3}.*?(?:"{3}|\Z)|"(?:[^"\\\n]|\\.)*+"?'
    r"|'{3}.*?(?:'{3}|\Z)|'[^'\n]*'?|#[^\n]*"
    r"|(?P<space>[\xa0\u2000-\u200b\u202f\u3000\ufeff])",
    re.DOTALL,
)


def load_settings(path: Path, kind: type[T], overrides: Sequence[str] = ()) -> T:
    return convert_settings(read_tables(path), kind, str(path), overrides)


def read_source(path: Path) -> str:
    """The file's text, with plain spaces for those that come with text pasted from a page."""
    text = read_text(path, MAX_BYTES)
    return _PASTED_SPACE.sub(lambda found: " " if found["space"] else found[0], text)


def read_tables(path: Path) -> dict[str, Any]:
    text = read_source(path)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: {explain_syntax(str(error), text)}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: holds a value that is far too long or deeply nested.") from None


def convert_settings(
    tables: dict[str, Any], kind: type[T], source: str, overrides: Sequence[str] = ()
) -> T:
    """Validate `tables` after writing the overrides into them. `source` names them in errors."""
    for override in overrides:
        apply_override(tables, override)
    if overrides:
        source += " with --set"
    for key, value in _leaves(tables, "", MAX_DEPTH):
        if fault := _fault(value):
            raise InputError(f"{source}: `{key}` {fault}.")
    try:
        return msgspec.convert(tables, kind)
    except msgspec.ValidationError as error:
        raise InputError(f"{source}: {explain_value(str(error), kind, tables)}") from None


def apply_override(tables: dict[str, Any], override: str) -> None:
    key, equals, text = (part.strip() for part in override.partition("="))
    if not equals or not key:
        raise InputError(f"--set {override}: write it as table.key=value.")
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except (RecursionError, ValueError):
        value = text  # The shell has taken a string's quotes away.
    # Errors name an entry as `camera[0]`, so that is understood as well as `camera.0`.
    *parents, last = key.replace("[", ".").replace("]", "").split(".")
    table: Any = tables
    try:
        for part in parents:
            if isinstance(table, list):
                table = table[int(part)]
            else:
                table.setdefault(part, {})
                table = table[part]
        table[int(last) if isinstance(table, list) else last] = value
    except (AttributeError, IndexError, TypeError, ValueError):
        raise InputError(
            f"--set {override}: `{key}` names no setting. Entries of a list count from 0."
        ) from None


def _fault(value: object) -> str:
    match value:
        case float() if not math.isfinite(value):
            return f"is {value}. Give a finite number"
        case int() if abs(value) >= 2**63:
            return "is too large a number"
        case str() if "\ufffd" in value:
            return "has a character that is not UTF-8. Save the file as UTF-8"
        case str() if "\0" in value:
            return "has a zero character. Remove it"
        case dict() | list():
            return "is nested too deeply"
        case _:
            return ""


def _leaves(value: object, key: str, depth: int) -> Iterator[tuple[str, object]]:
    if isinstance(value, dict) and depth:
        for name, inner in value.items():
            yield from _leaves(inner, f"{key}.{name}".lstrip("."), depth - 1)
    elif isinstance(value, list) and depth:
        for index, inner in enumerate(value):
            yield from _leaves(inner, f"{key}[{index}]", depth - 1)
    else:
        yield key, value
