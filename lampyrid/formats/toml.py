"""TOML files to validated settings, with `table.key=value` overrides."""

import difflib
import math
import re
import tomllib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from lampyrid.errors import InputError
from lampyrid.formats.text import read_text

MAX_BYTES = 1_000_000

T = TypeVar("T")


def load_settings(path: Path, kind: type[T], overrides: Sequence[str] = ()) -> T:
    try:
        tables = tomllib.loads(read_text(path, MAX_BYTES))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}.") from None
    return convert_settings(tables, kind, str(path), overrides)


def convert_settings(
    tables: dict[str, Any], kind: type[T], source: str, overrides: Sequence[str] = ()
) -> T:
    """Validate `tables` after writing the overrides into them. `source` names them in errors."""
    for override in overrides:
        _apply_override(tables, override)
    if overrides:
        source += " with --set"
    for key, value in _leaves(tables, ""):
        if isinstance(value, float) and not math.isfinite(value):
            raise InputError(f"{source}: `{key}` is {value}. Give a finite number.")
    try:
        return msgspec.convert(tables, kind)
    except msgspec.ValidationError as error:
        raise InputError(f"{source}: {_explain(str(error), kind)}") from None


def _apply_override(tables: dict[str, Any], override: str) -> None:
    key, equals, text = (part.strip() for part in override.partition("="))
    if not equals or not key:
        raise InputError(f"--set {override}: write it as table.key=value.")
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        value = text  # The shell has taken a string's quotes away.
    *parents, last = key.split(".")
    table: Any = tables
    try:
        for part in parents:
            table = table[int(part)] if isinstance(table, list) else table.setdefault(part, {})
        table[int(last) if isinstance(table, list) else last] = value
    except (AttributeError, IndexError, TypeError, ValueError):
        raise InputError(
            f"--set {override}: `{key}` names no setting. Entries of a list count from 0."
        ) from None


def _leaves(value: object, key: str) -> Iterator[tuple[str, object]]:
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from _leaves(inner, f"{key}.{name}".lstrip("."))
    elif isinstance(value, list):
        for index, inner in enumerate(value):
            yield from _leaves(inner, f"{key}[{index}]")
    else:
        yield key, value


def _explain(message: str, kind: type) -> str:
    """Reword msgspec's "<problem> - at `$.path`" in the terms of a TOML file."""
    problem, _, place = message.partition(" - at `$")
    key = place.strip(".`")
    expected = _type_at(kind, key)
    named = re.search(r"(unknown|missing required) field `(.*)`", problem)
    if named:
        name = f"{key}.{named[2]}".lstrip(".")
        if named[1] != "unknown":
            return f"`{name}` is missing. Add it."
        known = [field.encode_name for field in getattr(expected, "fields", ())]
        close = difflib.get_close_matches(named[2], known, n=1)
        remedy = f"Did you mean `{close[0]}`?" if close else f"The keys are: {', '.join(known)}."
        return f"unknown key `{name}`. {remedy if known else 'Remove it.'}"
    choices = getattr(expected, "values", None)
    if isinstance(expected, msgspec.inspect.EnumType):
        choices = [member.value for member in expected.cls]
    if choices:
        problem += f". Choose from: {', '.join(map(str, choices))}"
    return f"`{key}`: {problem.rstrip('.')}." if key else f"{problem.rstrip('.')}."


def _type_at(kind: type, key: str) -> object:
    found: Any = msgspec.inspect.type_info(kind)
    for part in re.findall(r"\[[^]]*]|[^.[]+", key):
        if part.startswith("["):
            found = getattr(found, "item_type", None)
        else:
            fields = getattr(found, "fields", ())
            found = next((field.type for field in fields if field.encode_name == part), None)
        while isinstance(found, msgspec.inspect.UnionType | msgspec.inspect.Metadata):
            found = found.types[0] if isinstance(found, msgspec.inspect.UnionType) else found.type
    return found
