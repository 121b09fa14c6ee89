"""Paths in a configuration file, which are relative to that file."""

from pathlib import Path
from typing import Annotated, Any, TypeAlias, TypeVar

import msgspec
from msgspec import inspect

FilePath: TypeAlias = Annotated[str, msgspec.Meta(extra={"path": True})]
"""A file, folder or device. An empty one stays empty."""

S = TypeVar("S", bound=msgspec.Struct)


def resolve_paths(settings: S, folder: Path) -> S:
    """`settings` with each `FilePath` in it, at any depth, made absolute against `folder`."""
    resolved: S = _resolve(settings, inspect.type_info(type(settings)), folder.absolute())
    return resolved


def _resolve(value: Any, kind: inspect.Type, folder: Path) -> Any:
    if isinstance(kind, inspect.Metadata):
        if kind.extra and kind.extra.get("path") and value and isinstance(value, str):
            return str(folder / Path(value).expanduser())
        return _resolve(value, kind.type, folder)
    if isinstance(kind, inspect.UnionType):
        for member in kind.types:
            value = _resolve(value, member, folder)
    elif isinstance(kind, inspect.VarTupleType) and isinstance(value, tuple):
        return tuple(_resolve(item, kind.item_type, folder) for item in value)
    elif isinstance(kind, inspect.StructType) and isinstance(value, kind.cls):
        fields = {
            field.name: _resolve(getattr(value, field.name), field.type, folder)
            for field in kind.fields
        }
        return msgspec.structs.replace(value, **fields)
    return value
