"""A briefing as its difference from one that the voter already holds. Lossless, and with no I/O.

Both are taken as the nested lists of whole numbers that `compact` makes of them. A number travels
as its change, and a list or text that has not changed as `True`. Most of a briefing is tracks. Each
is predicted by the drone's track before it, and only the second differences of the error travel.
"""

import zlib
from itertools import accumulate
from typing import Any, NamedTuple

import msgspec

from lampyrid.runtime import compact
from lampyrid.runtime.messages.handover import Briefing, Post
from lampyrid.runtime.messages.tracks import Track
from lampyrid.runtime.wire import DECODE_ERRORS, RejectedError

_POSTS = Briefing.__struct_fields__.index("posts")
_TRACKS = Post.__struct_fields__.index("tracks")
_POINTS = Track.__struct_fields__.index("points")
_LARGEST_CHANGE = 2**62  # What msgpack holds with either sign. A larger number travels whole.

_Points = list[list[int]]


class Snapshot(NamedTuple):
    """A briefing as both ends have it, bit for bit. `name` is a checksum of that.

    `outline` is all but the points, with their count in their place. `points` is by post and track.
    """

    name: int
    outline: Any
    points: list[list[_Points]]

    @classmethod
    def of(cls, briefing: Briefing, time: float) -> "Snapshot":
        """The times in it count from `time`."""
        outline = msgspec.msgpack.decode(msgspec.msgpack.encode(compact.to_lists(briefing, time)))
        points = [[track[_POINTS] for track in post[_TRACKS]] for post in outline[_POSTS]]
        for post in outline[_POSTS]:
            for track in post[_TRACKS]:
                track[_POINTS] = len(track[_POINTS])
        return cls._named(outline, points)

    @classmethod
    def _named(cls, outline: Any, points: list[list[_Points]]) -> "Snapshot":
        return cls(zlib.crc32(msgspec.msgpack.encode((outline, points))), outline, points)

    def briefing(self, time: float) -> Briefing:
        """Raises `RejectedError`."""
        lists = msgspec.msgpack.decode(msgspec.msgpack.encode(self.outline))
        for post, tracks in zip(lists[_POSTS], self.points, strict=True):
            for track, points in zip(post[_TRACKS], tracks, strict=True):
                track[_POINTS] = points
        return compact.from_lists(Briefing, lists, time)

    def change_from(self, base: "Snapshot") -> bytes:
        errors: list[int] = []
        for post, tracks in enumerate(self.points):
            before = base._last_track(post)
            for points in tracks:
                skipped = min(range(len(before)), key=lambda at: _gap(before[at], points[0]))
                errors.append(skipped)
                for axis, guesses in enumerate(_prediction(before, skipped, len(points))):
                    misses = [it[axis] - guess for it, guess in zip(points, guesses, strict=True)]
                    errors += _differences(_differences(misses))
                before = points
        change = _difference(self.outline, base.outline), errors
        return compact.deflate(msgspec.msgpack.encode(change), level=9)

    def changed(self, change: bytes) -> "Snapshot":
        """Raises `RejectedError`."""
        try:
            difference, errors = msgspec.msgpack.decode(compact.inflate(change))
            outline, points, at = _sum(difference, self.outline), list[list[_Points]](), 0
            for number, post in enumerate(outline[_POSTS]):
                before = self._last_track(number)
                points.append([])
                for track in post[_TRACKS]:
                    count = track[_POINTS]
                    before = _corrected(before, errors[at : at + 1 + 3 * count], count)
                    points[-1].append(before)
                    at += 1 + 3 * count
            return self._named(outline, points)
        except (*DECODE_ERRORS, LookupError, OverflowError, TypeError, ValueError):
            raise RejectedError("malformed") from None

    def _last_track(self, post: int) -> _Points:
        tracks = self.points[post] if post < len(self.points) else None
        return tracks[-1] if tracks else [[0, 0, 0]]


NOTHING = Snapshot(0, None, [])
"""The base for a voter that holds no briefing of this host's."""


def _difference(new: Any, old: Any) -> Any:
    if type(old) is int:
        small = type(new) is int and abs(new - old) < _LARGEST_CHANGE
        return new - old if small else [new]
    if isinstance(old, list | str) and new == old:
        return True
    if isinstance(old, list) and isinstance(new, list):
        return [*map(_difference, new, old), *new[len(old) :]]
    return new


def _sum(difference: Any, old: Any) -> Any:
    if type(old) is int:
        return difference[0] if isinstance(difference, list) else old + difference
    if isinstance(old, list | str) and difference is True:
        return old
    if isinstance(old, list) and isinstance(difference, list):
        return [*map(_sum, difference, old), *difference[len(old) :]]
    return difference


def _prediction(before: _Points, skipped: int, count: int) -> list[tuple[int, ...]]:
    """By axis: the earlier track from where the drone now is, and then at rest."""
    return list(zip(*(before[skipped:] + [before[-1]] * count)[:count], strict=True))


def _corrected(before: _Points, errors: list[int], count: int) -> _Points:
    if count < 1 or len(errors) != 1 + 3 * count:
        raise ValueError("the errors don't fit the track")
    axes = []
    for axis, guesses in enumerate(_prediction(before, errors[0], count)):
        misses = accumulate(accumulate(errors[1 + axis * count :][:count]))
        axes.append([guess + miss for guess, miss in zip(guesses, misses, strict=True)])
    return [list(point) for point in zip(*axes, strict=True)]


def _differences(values: list[int]) -> list[int]:
    return [value - last for value, last in zip(values, [0, *values], strict=False)]


def _gap(one: list[int], other: list[int]) -> int:
    return abs(one[0] - other[0]) + abs(one[1] - other[1]) + abs(one[2] - other[2])
