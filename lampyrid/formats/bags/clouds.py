"""A map from a bag's PointCloud2 messages: all of them, placed in one fixed frame."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from lampyrid.errors import InputError
from lampyrid.formats.bags import tf
from lampyrid.formats.bags.reader import (
    Bag,
    frame_name,
    listing,
    open_bag,
    stamp_ns,
    topics_named,
)
from lampyrid.geometry import Array

EXACT_POINTS = 1_000_000
"""Up to this many are returned as they are. More are thinned, so that memory stays bounded."""
CELL_M = 0.05
"""Thinning keeps the centre of each occupied cube of this side: half the planner's usual cell."""
MAX_CELLS = 4_000_000
"""A hectare of surface. With their centres they take 130 MB."""

_TYPE = "sensor_msgs/msg/PointCloud2"
_FLOATS = {7: "f4", 8: "f8"}  # PointField's codes.
_KEY_BITS = 21  # For each axis, so that three fit an int64. They reach 52 km either way.
# The frames that ROS's conventions, LOAM and its successors hold still.
_FIXED_FRAME = re.compile(r"(?:.*[/_])?(?:map|odom|world|earth|global|camera_init)")
# A scan stamped just outside TF's times is placed by the nearest pose: 0.1 m off at 1 m/s.
_TF_SLACK_S = 0.1


def read_bag_cloud(path: Path, choice: str | None = None) -> Array:
    """`choice` is a topic, or a topic and the frame to place it in, as in `/points:odom`."""
    name, _, frame = (choice or "").partition(":")
    with open_bag(path) as bag:
        topic = _topic(bag, name)
        return _merged(_placed_scans(bag, topic, frame_name(frame)), f"{path}, {topic}")


def _topic(bag: Bag, name: str) -> str:
    candidates = bag.topics_of([_TYPE])
    if not candidates:
        raise InputError(
            f"{bag.path}: has no topic of PointCloud2, only {listing(sorted(bag.types))}. "
            "Record the cloud."
        )
    found = topics_named(name, candidates) if name else candidates
    if len(found) != 1:
        problem = "has several topics of clouds" if found else f"has no cloud on {name}"
        choices = found or candidates
        raise InputError(
            f"{bag.path}: {problem}: {listing(choices)}. Name one after the file, as in "
            f"{bag.path.name}:{choices[0]}."
        )
    return found[0]


def _placed_scans(bag: Bag, topic: str, target: str) -> Iterator[Array]:
    where = f"{bag.path}, {topic}"
    first = next(_filled(bag, topic), None)
    if first is None:
        return
    frame = frame_name(first.header.frame_id)
    is_placed = frame == target if target else bool(_FIXED_FRAME.fullmatch(frame))
    chain = None if is_placed else _chain(bag, frame, target)
    placed = 0
    for message in _filled(bag, topic):
        if (other := frame_name(message.header.frame_id)) != frame:
            raise InputError(
                f"{where}: mixes clouds in the frames {frame} and {other}. Record each "
                "publisher on a topic of its own."
            )
        points, time = _points(message, where), stamp_ns(message.header) / 1e9
        if chain is None and not is_placed and placed:
            raise InputError(
                f"{where}: its clouds are in `{frame}`, and no TF says how that moves. Record /tf "
                f"too, or if it stands still, give {bag.path.name}:{topic}:{frame}."
            )
        if chain is None:
            yield points
        elif chain.span[0] - _TF_SLACK_S <= time <= chain.span[1] + _TF_SLACK_S:
            position, rotation = chain.at(np.array([time]))
            # Many LiDARs write zeros for a ray with no return.
            yield points[points.any(axis=1)] @ rotation.as_matrix()[0].T + position
        else:
            continue
        placed += 1
    if not placed:
        raise InputError(f"{where}: no cloud's stamp is within TF's. Put both on one clock.")


def _filled(bag: Bag, topic: str) -> Iterator[Any]:
    """An empty cloud may have no frame and no fields."""
    return (message for _, message in bag.messages([topic]) if message.width * message.height)


def _chain(bag: Bag, frame: str, target: str) -> tf.Chain | None:
    """To `target`, or else to the nearest fixed frame above. None if TF has no such frame."""
    for topic in tf.tree_topics(bag):
        tree = tf.Tree(bag, topic)
        if target and frame in tree.frames:
            return tree.chain(target, frame)
        links = tree.above(frame)
        fixed = [link.parent for link in links if _FIXED_FRAME.fullmatch(link.parent)]
        if fixed or not all(link.is_static for link in links):
            return tree.chain(fixed[0] if fixed else links[-1].parent, frame)
    if target:
        raise InputError(f"{bag.path}: no TF joins `{frame}` to `{target}`. Record /tf too.")
    return None


def _points(message: Any, where: str) -> Array:
    fields = {field.name.lower(): field for field in message.fields}
    if not all(axis in fields and fields[axis].datatype in _FLOATS for axis in "xyz"):
        raise InputError(f"{where}: has no fields x, y and z of floats. Choose another topic.")
    order, shape = ">" if message.is_bigendian else "<", (message.height, message.width)
    # Some publishers leave `row_step` at zero.
    steps = max(message.row_step, message.width * message.point_step), message.point_step
    if not message.point_step or message.width * message.height > len(message.data):
        raise InputError(f"{where}: a cloud has fewer bytes than points. Record it again.")
    try:
        axes = [
            np.ndarray(shape, order + _FLOATS[it.datatype], message.data, it.offset, steps).ravel()
            for it in map(fields.__getitem__, "xyz")
        ]
    except (TypeError, ValueError):
        raise InputError(
            f"{where}: a cloud has fewer bytes than points. Record it again."
        ) from None
    points = np.column_stack(axes)
    return np.asarray(points[np.isfinite(points).all(axis=1)], dtype=float)


def _merged(scans: Iterable[Array], where: str) -> Array:
    batch: list[Array] = []
    count, cells = 0, None
    for scan in scans:
        batch.append(scan)
        if (count := count + len(scan)) > EXACT_POINTS:
            points, batch, count = np.vstack(batch), [], 0
            cells = cells or _Cells(points[0], where)
            cells.add(points)
    rest = np.vstack([np.empty((0, 3)), *batch])
    if cells is None:
        return rest
    cells.add(rest)
    return cells.centres()


class _Cells:
    """The occupied cubes, each as one integer."""

    def __init__(self, near: Array, where: str) -> None:
        self._corner = (np.floor(near / CELL_M) - 2 ** (_KEY_BITS - 1)) * CELL_M
        self._shape = (2**_KEY_BITS - 1,) * 3
        self._keys, self._where = np.empty(0, np.intp), where

    def add(self, points: Array) -> None:
        places = (points - self._corner) / CELL_M
        if not ((places >= 0) & (places < self._shape[0])).all():
            raise InputError(f"{self._where}: its points lie over 50 km apart. Check their unit.")
        keys = np.ravel_multi_index(tuple(places.astype(np.intp).T), self._shape)
        keys = np.concatenate([self._keys, keys])
        keys.sort()
        self._keys = keys[np.append(True, keys[1:] != keys[:-1])]
        if len(self._keys) > MAX_CELLS:
            raise InputError(
                f"{self._where}: fills more than the limit of {MAX_CELLS:,} cubes of {CELL_M} m. "
                "Cut the bag short, or export a cropped cloud."
            )

    def centres(self) -> Array:
        centres, keys = np.empty((len(self._keys), 3)), self._keys
        for axis in (2, 1, 0):
            keys, place = np.divmod(keys, self._shape[axis])
            centres[:, axis] = self._corner[axis] + (place + 0.5) * CELL_M
        return centres
