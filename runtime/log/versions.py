"""Reads what earlier releases logged as today's messages and settings.

A field that a message gains has a default, so old logs need nothing for it. Any other change
raises the topic's version, and adds a function here that rewrites the version before. The
functions chain, and none is ever removed.
"""

from collections.abc import Callable
from typing import Any

import msgspec
from msgspec import inspect

from lampyrid.errors import InputError
from lampyrid.runtime import wire
from lampyrid.runtime.messages.base import Message
from lampyrid.runtime.topics import Topic

Fields = dict[str, Any]

UPGRADES: dict[tuple[str, int], Callable[[Fields], Fields]] = {}
"""By topic and version: turns the fields of that version into those of the next."""


def decode_logged(topic: Topic, data: bytes) -> tuple[wire.Header, Message]:
    """`data` is a packet less its prefix. Raises `RejectedError` if it makes no sense."""
    version, header, body = wire.open_envelope(data)
    if version > topic.version:
        raise InputError(
            f"its `{topic.name}` messages are of version {version}, and this release reads up to "
            f"{topic.version}. Upgrade Lampyrid"
        )
    try:
        if version == topic.version:
            return header, msgspec.msgpack.decode(body, type=topic.message)
        fields = msgspec.msgpack.decode(body)
        for older in range(version, topic.version):
            fields = UPGRADES[topic.name, older](fields)
        return header, msgspec.convert(fields, topic.message)
    except (*wire.DECODE_ERRORS, LookupError, TypeError):
        raise wire.RejectedError("malformed") from None


def known_settings(value: Any, kind: inspect.Type) -> Any:
    """A logged configuration less the keys that `kind` no longer has."""
    if isinstance(kind, inspect.Metadata):
        return known_settings(value, kind.type)
    if isinstance(kind, inspect.UnionType):
        for member in kind.types:
            value = known_settings(value, member)
    elif isinstance(kind, inspect.VarTupleType) and isinstance(value, list):
        return [known_settings(item, kind.item_type) for item in value]
    elif isinstance(kind, inspect.StructType) and isinstance(value, dict):
        kinds = {field.encode_name: field.type for field in kind.fields}
        return {key: known_settings(it, kinds[key]) for key, it in value.items() if key in kinds}
    return value
