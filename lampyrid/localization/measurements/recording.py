"""A swarm's measurements as arrays, and the checks that they pass on the way in."""

import operator
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lampyrid.degeneration import Indices
from lampyrid.errors import InputError
from lampyrid.geometry import Array
from lampyrid.localization.algebra import lengths

MAX_ID = 2**31 - 1
MAX_TIME_S = 1e11
MAX_COORDINATE_M = 1e8
MIN_LENGTH = 1e-9
"""A shorter direction or quaternion points nowhere."""


class Track(NamedTuple):
    """Poses of one robot's body: seconds (n,), metres (n, 3), and x y z w quaternions (n, 4)."""

    times: Array
    positions: Array
    quaternions: Array


class Bearings(NamedTuple):
    """At each of `times` (n,), an observer saw a target along a direction (n, 3) of its body."""

    times: Array
    observers: Indices
    targets: Indices
    directions: Array


class Recording(NamedTuple):
    odometry: Mapping[int, Track]
    bearings: Bearings


def checked_id(robot: int) -> int:
    try:
        if 0 <= operator.index(robot) <= MAX_ID:
            return int(robot)
    except TypeError:
        pass
    raise InputError(f"{robot!r} is no robot id. Give a whole number from 0 to {MAX_ID}.")


def checked_time(time: float) -> float:
    return float(_numbers("time", time, (), MAX_TIME_S))


def checked_track(times: ArrayLike, positions: ArrayLike, quaternions: ArrayLike) -> Track:
    seconds = _numbers("times", times, None, MAX_TIME_S)
    return Track(
        seconds,
        _numbers("positions", positions, (len(seconds), 3), MAX_COORDINATE_M),
        _units("quaternions", quaternions, (len(seconds), 4)),
    )


def checked_bearings(
    times: ArrayLike, observers: ArrayLike, targets: ArrayLike, directions: ArrayLike
) -> Bearings:
    seconds = _numbers("times", times, None, MAX_TIME_S)
    bearings = Bearings(
        seconds,
        _ids("observers", observers, len(seconds)),
        _ids("targets", targets, len(seconds)),
        _units("directions", directions, (len(seconds), 3)),
    )
    if len(own := np.flatnonzero(bearings.observers == bearings.targets)):
        raise InputError(f"Bearing {own[0]} has its observer as its target. Drop it.")
    return bearings


def _numbers(name: str, values: ArrayLike, shape: tuple[int, ...] | None, limit: float) -> Array:
    """A copy of `values`. No `shape` asks for one axis of any length."""
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"`{name}` is not an array of numbers.") from None
    shape = (array.size,) if shape is None else shape
    if array.shape != shape and (array.size or 0 not in shape):
        raise InputError(f"`{name}` has shape {array.shape}. Give it shape {shape}.")
    sound = np.abs(array) <= limit
    if not sound.all():
        raise InputError(
            f"`{name}` holds {array[~sound].flat[0]:g}. Give finite SI values within ±{limit:g}."
        )
    return array.reshape(shape)


def _units(name: str, values: ArrayLike, shape: tuple[int, int]) -> Array:
    vectors = _numbers(name, values, shape, 1e100)
    sizes = lengths(vectors)
    if (sizes < MIN_LENGTH).any():
        raise InputError(f"Row {sizes.argmin()} of `{name}` is zero. Drop that sample.")
    return vectors / sizes[:, None]


def _ids(name: str, values: ArrayLike, count: int) -> Indices:
    numbers = _numbers(name, values, (count,), MAX_ID)
    ids = numbers.astype(np.int64)
    if (ids != np.abs(numbers)).any():
        raise InputError(f"`{name}` must hold robot ids, whole numbers from 0 to {MAX_ID}.")
    return ids
