"""A swarm's measurements as arrays, and the checks that they pass on the way in."""

import operator
from collections.abc import Mapping, Sized
from dataclasses import dataclass
from types import MappingProxyType
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from lampyrid.degeneration import Indices
from lampyrid.errors import InputError
from lampyrid.geometry import Array, Vector, as_vector
from lampyrid.localization.algebra import Mask, lengths
from lampyrid.localization.calibration import Calibration

MAX_ID = 2**31 - 1
"""Ids pass through arrays of floats, which hold these exactly."""
MAX_CAMERAS = 8
"""On one robot. Two cover the sphere, and each adds three unknowns."""
MAX_TIME_S = 1e11
"""Past any Unix time in seconds, and short of any in milliseconds."""
MAX_COORDINATE_M = 1e8
"""Past any map projection of the Earth."""
MAX_LEVER_M = 5.0
"""A camera or an LED farther from its body's origin was given in centimetres or millimetres."""
MIN_LENGTH = 1e-9
"""A shorter direction or quaternion points nowhere."""


class Track(NamedTuple):
    """Poses of one robot's body: seconds (n,), metres (n, 3), and x y z w quaternions (n, 4)."""

    times: Array
    positions: Array
    quaternions: Array


@dataclass(frozen=True)
class Rig:
    """Where a robot's LED and cameras are, in its body frame."""

    led_position_m: Vector = (0.0, 0.0, 0.0)
    camera_positions_m: tuple[Vector, ...] = ()
    """A camera that is not listed is at the body's origin."""


class _BearingColumns(NamedTuple):
    times: Array
    observers: Indices
    targets: Indices
    directions: Array


class Bearings(_BearingColumns):
    """At each of `times` (n,), an observer saw a target along a direction (n, 3) of its body.

    It unpacks as those four arrays. Beside them, `cameras` (n,) may say which of the observer's
    cameras saw each, and `rigs` where each robot's cameras and LED are.
    """

    cameras: Indices | None = None
    rigs: Mapping[int, Rig] = MappingProxyType({})

    def __new__(
        cls,
        times: Array,
        observers: Indices,
        targets: Indices,
        directions: Array,
        cameras: Indices | None = None,
        rigs: Mapping[int, Rig] | None = None,
    ) -> Self:
        bearings = super().__new__(cls, times, observers, targets, directions)
        bearings.cameras, bearings.rigs = cameras, dict(rigs or {})
        return bearings

    def select(self, rows: Indices | Mask | slice) -> "Bearings":
        times, observers, targets, directions = self
        cameras = None if self.cameras is None else self.cameras[rows]
        return Bearings(
            times[rows], observers[rows], targets[rows], directions[rows], cameras, self.rigs
        )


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
    times: ArrayLike,
    observers: ArrayLike,
    targets: ArrayLike,
    directions: ArrayLike,
    cameras: ArrayLike | None = None,
) -> Bearings:
    seconds = _numbers("times", times, None, MAX_TIME_S)
    bearings = Bearings(
        seconds,
        _ids("observers", observers, len(seconds)),
        _ids("targets", targets, len(seconds)),
        _units("directions", directions, (len(seconds), 3)),
        None if cameras is None else _cameras(cameras, len(seconds)),
    )
    if len(own := np.flatnonzero(bearings.observers == bearings.targets)):
        raise InputError(f"Bearing {own[0]} has its observer as its target. Drop it.")
    return bearings


def checked_rig(rig: Rig) -> Rig:
    count = _camera_count(rig.camera_positions_m)
    cameras = _numbers("camera_positions_m", rig.camera_positions_m, (count, 3), MAX_LEVER_M)
    led = _numbers("led_position_m", rig.led_position_m, (3,), MAX_LEVER_M)
    return Rig(as_vector(led), tuple(map(as_vector, cameras)))


def check_calibration(calibration: Calibration) -> None:
    shape = _camera_count(calibration.camera_turns_rad), 3
    for name, value in vars(calibration).items():
        numbers = _numbers(name, value, shape if name.startswith("camera") else (), 10.0)
        if ("sigma" in name and (numbers < 0).any()) or (name.endswith("scale") and value <= 0):
            raise InputError(f"`{name}` is {value}. Give a positive value.")


def _camera_count(values: Sized) -> int:
    if len(values) > MAX_CAMERAS:
        raise InputError(f"{len(values)} cameras on one robot. The limit is {MAX_CAMERAS}.")
    return len(values)


def _cameras(values: ArrayLike, count: int) -> Indices:
    numbers = _numbers("cameras", values, (count,), MAX_ID)
    cameras = numbers.astype(np.int64)
    if ((cameras != np.abs(numbers)) | (cameras >= MAX_CAMERAS)).any():
        raise InputError(f"`cameras` must hold whole numbers from 0 to {MAX_CAMERAS - 1}.")
    return cameras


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
