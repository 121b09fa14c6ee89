"""Denser forms, for datagrams, of the two fields that the host sends to every drone most often.

Each is a msgpack binary in the place of the field's list. A value that a form can't hold travels
as that list instead.
"""

import math
import struct
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from lampyrid.runtime.messages.base import Message
from lampyrid.runtime.messages.flight import Path
from lampyrid.runtime.messages.mapping import Teammate, Teammates

_THREE_POWERS = struct.Struct(">9f")  # Three successive coefficients, each with x, y and z.
_PATH_TOLERANCE = 1e-4  # m, m/s and m/s², between a piece's start and the end of the one before.

_TEAMMATE = struct.Struct(">B3h3bB")  # Id, position, velocity and sigma.
_POSITION_STEP_MM = 10  # Also of the sigma. A team-mate is cut out of a scan with far more margin.
_VELOCITY_STEP_MM_S = 50  # Extrapolated for a second at most, it is wrong by 25 mm.

assert Teammate.__struct_fields__ == ("id", "position", "velocity", "sigma_m"), "extend _TEAMMATE"

_Rows = list[list[float]]


class DenseField(NamedTuple):
    """`expand` takes the binary and all the message's lists, and gives the field's own."""

    place: int
    squeeze: Callable[[Any], bytes | None]
    expand: Callable[[bytes, list[Any]], list[Any]]


def _squeeze_path(path: Path) -> bytes | None:
    """The first piece's three lowest coefficients, and then the three highest of every piece.

    Position, velocity and acceleration are continuous, which gives the rest.
    """
    halves = [path.coefficients[0][:3], *(piece[3:] for piece in path.coefficients)]
    try:
        packed = b"".join(_THREE_POWERS.pack(*a, *b, *c) for a, b, c in halves)
        rebuilt = _rebuilt(packed, path.durations)
    except OverflowError:
        return None
    fits = all(
        math.dist(found[power], piece[power]) < _PATH_TOLERANCE
        for found, piece in zip(rebuilt, path.coefficients, strict=True)
        for power in range(3)
    )
    return packed if fits else None


def _expand_path(packed: bytes, lists: list[Any]) -> list[_Rows]:
    return _rebuilt(packed, lists[Path.__struct_fields__.index("durations")])


def _rebuilt(packed: bytes, durations: Sequence[float]) -> list[_Rows]:
    lowest, *highest = (
        [list(values[at : at + 3]) for at in (0, 3, 6)]
        for values in _THREE_POWERS.iter_unpack(packed)
    )
    pieces = []
    for high, duration in zip(highest, durations, strict=True):
        pieces.append(lowest + high)
        lowest = [_shifted(pieces[-1], power, duration) for power in range(3)]
    return pieces


def _shifted(piece: _Rows, power: int, time: float) -> list[float]:
    """The coefficient of `power` about `time`: Σ_k C(k, power) c_k time^(k − power)."""
    weights = [(math.comb(k, power) * time ** (k - power), piece[k]) for k in range(power, 6)]
    return [sum(weight * row[axis] for weight, row in weights) for axis in range(3)]


def _squeeze_teammates(teammates: Teammates) -> bytes | None:
    try:
        return b"".join(
            _TEAMMATE.pack(
                other.id,
                *(round(1000 * value / _POSITION_STEP_MM) for value in other.position),
                *(round(1000 * value / _VELOCITY_STEP_MM_S) for value in other.velocity),
                math.ceil(1000 * other.sigma_m / _POSITION_STEP_MM),
            )
            for other in teammates.others
        )
    except (struct.error, OverflowError, ValueError):
        return None


def _expand_teammates(packed: bytes, lists: list[Any]) -> list[Any]:
    return [
        [
            row[0],
            [_POSITION_STEP_MM * steps for steps in row[1:4]],
            [_VELOCITY_STEP_MM_S * steps for steps in row[4:7]],
            _POSITION_STEP_MM * row[7],
        ]
        for row in _TEAMMATE.iter_unpack(packed)
    ]


DENSE_FIELDS: dict[type[Message], DenseField] = {
    Path: DenseField(Path.__struct_fields__.index("coefficients"), _squeeze_path, _expand_path),
    Teammates: DenseField(
        Teammates.__struct_fields__.index("others"), _squeeze_teammates, _expand_teammates
    ),
}
