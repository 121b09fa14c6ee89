"""The topic table, the service table and the messages agree with each other."""

import importlib.util
import re
import typing
from pathlib import Path

import msgspec
import pytest
from msgspec import inspect

from lampyrid.runtime.messages.base import Message, Unit
from lampyrid.runtime.topics import LINK, TOPICS, Route
from lampyrid.services.table import SERVICE_NAMED, SERVICES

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


@pytest.mark.parametrize("topic", TOPICS, ids=lambda topic: topic.name)
def test_every_number_has_a_unit(topic):
    assert [where for where, unit in numbers(topic.message) if unit is None] == []


@pytest.mark.parametrize("topic", AIRBORNE_TOPICS, ids=lambda topic: topic.name)
def test_crossing_the_air_shifts_every_time_and_nothing_else(topic):
    times = {where for where, unit in numbers(topic.message) if unit == Unit("s", "clock")}
    shifted = example(inspect.type_info(topic.message)).shifted(100.0)
    assert all(value == (101 if where in times else 1) for where, value in values(shifted))


def test_names_and_messages_are_unique():
    assert len({topic.name for topic in TOPICS}) == len(TOPICS)
    assert len({topic.message for topic in TOPICS}) == len(TOPICS)


def test_every_service_has_its_module():
    assert all(importlib.util.find_spec(f"lampyrid.services.{it.name}") for it in SERVICES)


def test_the_link_hears_all_that_it_must_carry():
    carried = {topic.message for topic in AIRBORNE_TOPICS if topic.publisher != LINK}
    assert carried <= set(SERVICE_NAMED[LINK].hears)


def test_the_manual_lists_every_topic_with_its_publisher_and_route():
    page = (Path(__file__).parents[2] / "docs" / "messages.md").read_text()
    listed = re.findall(r"^\| `(\w+)` \| (\w+) \| ([a-z ]+) \|", page, re.MULTILINE)
    routes = [(it.name, it.publisher, it.route.name.lower().replace("_", " ")) for it in TOPICS]
    assert sorted(listed) == sorted(routes)
