"""A bag's tree of frames, and the pose of any frame in any other."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from lampyrid.errors import InputError
from lampyrid.formats.bags.poses import PoseLog, sample
from lampyrid.formats.bags.reader import Bag, frame_name, listing
from lampyrid.geometry import Array
from lampyrid.localization.measurements.recording import Track

TYPES = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")


@dataclass(frozen=True)
class Link:
    """It holds the child's pose in the parent."""

    parent: str
    child: str
    is_static: bool


@dataclass(frozen=True)
class Chain:
    """The links from one frame up the tree and down to another."""

    up: list[Track]
    down: list[Track]
    moving: list[Track]
    """Those of both that change with time."""

    @property
    def span(self) -> tuple[float, float]:
        """The times for which every link is known."""
        return (
            max((float(it.times[0]) for it in self.moving), default=-np.inf),
            min((float(it.times[-1]) for it in self.moving), default=np.inf),
        )

    def at(self, times: Array) -> tuple[Array, Rotation]:
        positions, rotations = np.zeros((len(times), 3)), Rotation.identity(len(times))
        for track in self.up:
            step, turn = sample(track, times)
            rotations = rotations * turn.inv()
            positions = positions - rotations.apply(step)
        for track in self.down:
            step, turn = sample(track, times)
            positions, rotations = positions + rotations.apply(step), rotations * turn
        return positions, rotations


class Tree:
    """Of one TF topic with its static twin, such as /tf and /tf_static."""

    def __init__(self, bag: Bag, topic: str) -> None:
        self.topic = topic.removesuffix("_static")
        self._bag = bag
        self._links = list(dict.fromkeys(link for link, _ in self._transforms()))

    @property
    def moving(self) -> list[Link]:
        return [link for link in self._links if not link.is_static]

    @property
    def frames(self) -> list[str]:
        return sorted({frame for link in self._links for frame in (link.parent, link.child)})

    def above(self, frame: str) -> list[Link]:
        """From the frame's own link up to the root's."""
        links: list[Link] = []
        while found := [link for link in self._links if link.child == frame]:
            if len(parents := {link.parent for link in found}) > 1 or found[0] in links:
                raise InputError(
                    f"{self._bag.path}: {self.topic} is no tree, since `{frame}` hangs from "
                    f"{listing(sorted(parents))}, or from itself. Record one publisher of it."
                )
            links.append(min(found, key=lambda link: link.is_static))
            frame = found[0].parent
        return links

    def chain(self, parent: str, child: str) -> Chain:
        """For the pose of `child` in `parent`."""
        up, down = self.above(parent), self.above(child)
        if (up[-1].parent if up else parent) != (down[-1].parent if down else child):
            raise InputError(
                f"{self._bag.path}: {self.topic} does not join `{parent}` to `{child}`. Choose "
                f"two joined frames of: {listing(self.frames)}."
            )
        up, down = [it for it in up if it not in down], [it for it in down if it not in up][::-1]
        logs = {it: PoseLog(self._bag.path, self.name(it)) for it in (*up, *down)}
        for link, stamped in self._transforms():
            if link in logs:
                pose = stamped.transform
                logs[link].add(stamped.header, pose.translation, pose.rotation)
        tracks = {link: log.track(is_static=link.is_static) for link, log in logs.items()}
        moving = [track for link, track in tracks.items() if not link.is_static]
        return Chain([tracks[it] for it in up], [tracks[it] for it in down], moving)

    def name(self, link: Link) -> str:
        """As evo writes it."""
        return f"{self.topic}:{link.parent}.{link.child}"

    def _transforms(self) -> Iterator[tuple[Link, Any]]:
        topics = {self.topic, f"{self.topic}_static"} & {*self._bag.topics_of(TYPES)}
        for topic, message in self._bag.messages(topics):
            for stamped in message.transforms:
                parent, child = stamped.header.frame_id, stamped.child_frame_id
                yield Link(frame_name(parent), frame_name(child), topic != self.topic), stamped


def tree_topics(bag: Bag) -> list[str]:
    return sorted({topic.removesuffix("_static") for topic in bag.topics_of(TYPES)})
