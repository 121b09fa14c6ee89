"""The reference in docs/configuration.md, as the settings classes imply it.

After a change to one, rewrite it with `python -m lampyrid.tools.deploy.reference` in the checkout.
"""

import ast
import inspect
import json
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import msgspec
from msgspec.inspect import (
    BoolType,
    Field,
    FloatType,
    IntType,
    LiteralType,
    Metadata,
    StructType,
    TupleType,
    UnionType,
    VarTupleType,
    type_info,
)

from lampyrid.runtime.config.drone import DroneConfig
from lampyrid.runtime.config.ground import GroundConfig

PAGE = Path("docs/configuration.md")
MARK = "<!-- The rest is written by `python -m lampyrid.tools.deploy.reference`. -->\n"

EXPLAINED_IN = {
    "camera": "cameras.md",
    "led": "cameras.md",
    "blink": "cameras.md",
    "autopilot": "autopilots.md",
    "failsafe": "failsafes.md",
    "odometry": "odometry.md",
    "mapper": "mapping.md",
}
"""Tables whose keys another page explains. The others' are explained by their docstrings."""


def tables(kind: Any, name: str = "", header: str = "") -> Iterator[tuple[str, str, StructType]]:
    """The name, header and type of `kind` and of each table in it."""
    yield name, header, kind
    for field in kind.fields:
        inner, path = _bare(field.type), f"{name}.{field.name}".lstrip(".")
        if isinstance(inner, StructType):
            yield from tables(inner, path, f"[{path}]")
        elif _is_table(inner):
            yield from tables(inner.item_type, path, f"[[{path}]]")


def keys(table: StructType) -> list[Field]:
    return [field for field in table.fields if not _is_table(_bare(field.type))]


def render_reference() -> str:
    lines = ["", "## Keys of drone.toml", ""]
    for name, header, table in tables(type_info(DroneConfig)):
        if keys(table):
            lines += [f"### `{header}`" if header else "### Above the first table", ""]
            lines += _section(table, EXPLAINED_IN.get(name))
    lines += ["## Keys of ground.toml", "", "It has the same `[fleet]` tables, and these keys.", ""]
    return "\n".join([*lines, *_section(type_info(GroundConfig), None)])


def _section(table: Any, page: str | None) -> list[str]:
    notes = docstrings(table.cls)
    rows = [["Key", "Default", "Allowed", "Meaning"], ["---"] * 4]
    for field in keys(table):
        rows.append([f"`{field.name}`", _default(field), _allowed(field.type), notes[field.name]])
    lines = [f"| {' | '.join(row[:3] if page else row)} |" for row in rows]
    return [*([f"[{page}]({page}) explains these.", ""] if page else []), *lines, ""]


def docstrings(settings: type) -> dict[str, str]:
    """The string beneath each field, inherited ones included. Empty where there is none."""
    notes = {}
    for base in reversed(settings.__mro__):
        if base.__module__.startswith("lampyrid."):
            (definition,) = ast.parse(inspect.getsource(base)).body
            assert isinstance(definition, ast.ClassDef)
            for statement, following in pairwise([*definition.body, None]):
                match statement, following:
                    case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                        notes[name] = " ".join(text.split()).replace("|", "\\|")
                    case ast.AnnAssign(ast.Name(name)), _:
                        notes[name] = ""
    return notes


def _default(field: Field) -> str:
    if field.default is msgspec.NODEFAULT:
        return "required"
    return "unset" if field.default is None else f"`{json.dumps(field.default)}`"


def _allowed(kind: Any) -> str:
    if isinstance(kind, UnionType):
        return _allowed(kind.types[0])
    if isinstance(kind, Metadata):
        return "a path" if kind.extra and kind.extra.get("path") else _allowed(kind.type)
    match kind:
        case LiteralType():
            return ", ".join(f"`{json.dumps(value)}`" for value in kind.values)
        case BoolType():
            return "true or false"
        case TupleType(item_types=(TupleType() as inner, *_)):
            return f"{len(kind.item_types)} lists of {_allowed(inner)}"
        case TupleType():
            return f"{len(kind.item_types)} numbers"
        case FloatType() | IntType():
            return _range(kind)
        case _:
            return "a list" if isinstance(kind, VarTupleType) else "text"


def _range(kind: FloatType | IntType) -> str:
    whole = "whole, " if isinstance(kind, IntType) else ""
    if kind.ge is not None and kind.le is not None:
        return f"{whole}{kind.ge:.12g} to {kind.le:.12g}"
    bounds = ((">", kind.gt), ("≥", kind.ge), ("<", kind.lt), ("≤", kind.le))
    given = [f"{sign} {bound:.12g}" for sign, bound in bounds if bound is not None]
    return whole + (", ".join(given) or "any")


def _bare(kind: Any) -> Any:
    return kind.type if isinstance(kind, Metadata) else kind


def _is_table(kind: Any) -> bool:
    return isinstance(kind.item_type if isinstance(kind, VarTupleType) else kind, StructType)


if __name__ == "__main__":
    PAGE.write_text(PAGE.read_text().partition(MARK)[0] + MARK + render_reference())
