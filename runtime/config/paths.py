"""Paths in a configuration file, which are relative to that file."""

import os.path
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeAlias, TypeVar

import msgspec
from msgspec import inspect

FilePath: TypeAlias = Annotated[str, msgspec.Meta(extra={"path": True})]
"""A file, folder or device. An empty one stays empty."""

S = TypeVar("S", bound=msgspec.Struct)


def resolve_paths(settings: S, folder: Path) -> S:
    """`settings` with each `FilePath` in it, at any depth, made absolute against `folder`."""

    def resolve(key: str, path: str) -> str:
        # Unlike Path's, this leaves alone a name that only happens to start with a tilde.
        return str(folder.absolute() / os.path.expanduser(path))  # noqa: PTH111

    resolved: S = _change(settings, inspect.type_info(type(settings)), "", resolve)
    return resolved


def named_paths(settings: msgspec.Struct) -> dict[str, str]:
    """Each `FilePath` that is set, by its key, such as `camera[0].calibration`."""
    paths: dict[str, str] = {}
    _change(settings, inspect.type_info(type(settings)), "", paths.setdefault)
    return paths


def _change(value: Any, kind: inspect.Type, key: str, change: Callable[[str, str], str]) -> Any:
    if isinstance(kind, inspect.Metadata):
        if kind.extra and kind.extra.get("path") and value and isinstance(value, str):
            return change(key, value)
        return _change(value, kind.type, key, change)
    if isinstance(kind, inspect.UnionType):
        for member in kind.types:
            value = _change(value, member, key, change)
    elif isinstance(kind, inspect.VarTupleType) and isinstance(value, tuple):
        items = enumerate(value)
        return tuple(_change(item, kind.item_type, f"{key}[{at}]", change) for at, item in items)
    elif isinstance(kind, inspect.StructType) and isinstance(value, kind.cls):
        fields = {
            field.name: _change(
                getattr(value, field.name), field.type, f"{key}.{field.name}".lstrip("."), change
            )
            for field in kind.fields
        }
        return msgspec.structs.replace(value, **fields)
    return value
