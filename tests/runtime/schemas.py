"""Walks over the messages' types."""

import typing

import msgspec
from msgspec import inspect

from lampyrid.runtime.messages.base import Message, Unit
from lampyrid.runtime.topics import TOPICS, Route

AIRBORNE_TOPICS = [topic for topic in TOPICS if topic.route is not Route.LOCAL]


def numbers(annotation, unit=None, where=""):
    """Every number in a type, with the unit that covers it."""
    if typing.get_origin(annotation) is typing.Annotated:
        inner, *notes = typing.get_args(annotation)
        yield from numbers(inner, next((it for it in notes if isinstance(it, Unit)), unit), where)
    elif isinstance(annotation, type) and issubclass(annotation, Message):
        for field in msgspec.structs.fields(annotation):
            yield from numbers(field.type, None, f"{annotation.__name__}.{field.name}")
    elif annotation in (int, float, bytes):
        yield where, unit
    else:
        for argument in typing.get_args(annotation):
            yield from numbers(argument, unit, where)


def example(kind):
    """A value of a msgspec type in which every float is 1."""
    match kind:
        case inspect.Metadata():
            return example(kind.type)
        case inspect.UnionType():
            return example(next(it for it in kind.types if not isinstance(it, inspect.NoneType)))
        case inspect.StructType():
            return kind.cls(**{field.name: example(field.type) for field in kind.fields})
        case inspect.TupleType():
            return tuple(map(example, kind.item_types))
        case inspect.VarTupleType():
            return (example(kind.item_type),) * (kind.min_length or 1)
        case inspect.DictType():
            return {example(kind.key_type): example(kind.value_type)}
        case inspect.EnumType():
            return next(iter(kind.cls))
        case inspect.LiteralType():
            return kind.values[0]
    plain = {"FloatType": 1.0, "IntType": 1, "StrType": "a", "BoolType": True, "BytesType": b"a"}
    return plain[type(kind).__name__]


def values(value, where=""):
    if isinstance(value, Message):
        for name in value.__struct_fields__:
            yield from values(getattr(value, name), f"{type(value).__name__}.{name}")
    elif isinstance(value, tuple | dict):
        for inner in value.values() if isinstance(value, dict) else value:
            yield from values(inner, where)
    elif isinstance(value, float):
        yield where, value
