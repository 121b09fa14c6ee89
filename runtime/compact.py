"""Message bodies as they cross the air: msgpack with no field names, and no needless digits.

A message is the array of its fields, so a new field goes last. A number's `Unit` decides its step,
and it travels as a whole count of steps. Times count from the packet's sending, which is how they
change clocks. A long body is deflated, and travels as a msgpack binary.
"""

import struct
import zlib
from collections.abc import Callable
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, NamedTuple, TypeVar, Union, get_args, get_origin

import msgspec

from lampyrid.runtime.messages.base import CLOCK, Message, Unit
from lampyrid.runtime.wire import DECODE_ERRORS, MAX_PACKET_BYTES, RejectedError

# These are part of the wire format. A number with any other unit travels exactly.
_STEPS_IN = {"m": 1000, "m/s": 1000, "quaternion": 30_000, "unit vector": 30_000}
_STEPS_IN_A_SECOND = 10_000
_SINGLE_PRECISION = "m/s^k"  # No one step suits every power of time.

_LARGEST_STEPPED = 1e9
_DEFLATE_FROM_BYTES = 500
_RAW_DEFLATE = -15
_FLOAT32 = struct.Struct(">Bf")

_Message = TypeVar("_Message", bound=Message)
_Convert = Callable[[Any, float], Any]
"""Takes a value, and the time of sending on this machine's clock."""


class _Codec(NamedTuple):
    pack: _Convert
    unpack: _Convert


def pack(message: Message, sent: float) -> bytes:
    body = msgspec.msgpack.encode(_codec(type(message), None).pack(message, sent))
    # What is too long to be inflated again stays long, and is dropped as oversize.
    if not _DEFLATE_FROM_BYTES <= len(body) <= MAX_PACKET_BYTES:
        return body
    return min(body, msgspec.msgpack.encode(zlib.compress(body, 1, _RAW_DEFLATE)), key=len)


def unpack(kind: type[_Message], body: bytes | msgspec.Raw, sent: float) -> _Message:
    """`sent` is on the receiver's clock. Raises `RejectedError`."""
    try:
        fields = msgspec.msgpack.decode(body)
        if isinstance(fields, bytes):
            inflater = zlib.decompressobj(_RAW_DEFLATE)
            inflated = inflater.decompress(fields, MAX_PACKET_BYTES)
            if inflater.unconsumed_tail:
                raise RejectedError("oversize")
            fields = msgspec.msgpack.decode(inflated)
        return msgspec.convert(_codec(kind, None).unpack(fields, sent), kind)
    except (*DECODE_ERRORS, OverflowError, TypeError, ValueError, zlib.error):
        raise RejectedError("malformed") from None


def _unchanged(value: Any, sent: float) -> Any:
    return value


_EXACT = _Codec(_unchanged, _unchanged)


@cache
def _codec(kind: Any, unit: Unit | None) -> _Codec:
    origin, parts = get_origin(kind), get_args(kind)
    if origin is Annotated:
        return _codec(parts[0], next((it for it in parts if isinstance(it, Unit)), unit))
    if origin in (Union, UnionType):
        (present,) = (part for part in parts if part is not NoneType)
        return _Codec(*map(_optional, _codec(present, unit)))
    if origin is tuple:
        (item,) = set(parts) - {...}
        inner = _codec(item, unit)
        return _EXACT if inner is _EXACT else _Codec(*map(_each, inner))
    if isinstance(kind, type) and issubclass(kind, Message):
        return _fields(kind)
    return _number(unit) if kind is float and unit else _EXACT


def _optional(convert: _Convert) -> _Convert:
    return lambda value, sent: None if value is None else convert(value, sent)


def _each(convert: _Convert) -> _Convert:
    return lambda values, sent: [convert(value, sent) for value in values]


def _fields(kind: type[Message]) -> _Codec:
    codecs = {field.name: _codec(field.type, None) for field in msgspec.structs.fields(kind)}

    def pack(message: Message, sent: float) -> list[Any]:
        return [codec.pack(getattr(message, name), sent) for name, codec in codecs.items()]

    def unpack(values: Any, sent: float) -> Any:
        if not isinstance(values, list):
            raise TypeError
        # An older sender leaves out the last fields, and a newer one adds to them.
        known = zip(codecs.items(), values, strict=False)
        named = {name: codec.unpack(value, sent) for (name, codec), value in known}
        return list(named.values()) if kind.__struct_config__.array_like else named

    return _Codec(pack, unpack)


def _number(unit: Unit) -> _Codec:
    if unit == CLOCK:
        return _Codec(
            lambda time, sent: _counted(time - sent, _STEPS_IN_A_SECOND),
            lambda count, sent: sent + count / _STEPS_IN_A_SECOND,
        )
    if steps := _STEPS_IN.get(unit.symbol):
        return _Codec(lambda value, _: _counted(value, steps), lambda count, _: count / steps)
    return _Codec(_single, _unchanged) if unit.symbol == _SINGLE_PRECISION else _EXACT


def _counted(value: float, steps: int) -> float:
    return round(value * steps) if abs(value) < _LARGEST_STEPPED else value * steps


def _single(value: float, sent: float) -> Any:
    return msgspec.Raw(_FLOAT32.pack(0xCA, value)) if abs(value) < _LARGEST_STEPPED else value
