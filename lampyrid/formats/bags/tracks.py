"""A robot's odometry from a bag: a topic of poses, or a pair of frames in TF."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from lampyrid.errors import InputError
from lampyrid.formats.bags import tf
from lampyrid.formats.bags.poses import PoseLog
from lampyrid.formats.bags.reader import Bag, frame_name, listing, open_bag, topics_named
from lampyrid.localization.measurements.recording import Track

_POSE_OF: dict[str, Callable[[Any], tuple[Any, Any]]] = {
    "nav_msgs/msg/Odometry": lambda it: (it.pose.pose.position, it.pose.pose.orientation),
    "geometry_msgs/msg/PoseStamped": lambda it: (it.pose.position, it.pose.orientation),
    "geometry_msgs/msg/PoseWithCovarianceStamped": lambda it: (
        it.pose.pose.position,
        it.pose.pose.orientation,
    ),
    "geometry_msgs/msg/TransformStamped": lambda it: (
        it.transform.translation,
        it.transform.rotation,
    ),
}


def read_bag_track(path: Path, topic: str | None = None) -> Track:
    """Timed by the headers' stamps. `topic` may be left out if the bag has only one candidate.

    TF is named with two frames, as in `/tf:odom.base_link`.
    """
    with open_bag(path) as bag:
        name, _, frames = (topic or "").partition(":")
        candidates = [*bag.topics_of(_POSE_OF), *bag.topics_of(tf.TYPES)]
        candidates = [it for it in candidates if not it.endswith("tf_static")]
        found = candidates if topic is None else topics_named(name, candidates)
        if len(found) != 1:
            raise _no_single_topic(bag, topic, found, candidates)
        if bag.types[found[0]] in tf.TYPES:
            return _from_tf(bag, tf.Tree(bag, found[0]), frames)
        return _from_topic(bag, found[0])


def _no_single_topic(
    bag: Bag, topic: str | None, found: list[str], candidates: list[str]
) -> InputError:
    if not candidates:
        return InputError(
            f"{bag.path}: has no topic of Odometry, PoseStamped or TF, only "
            f"{listing(sorted(bag.types))}. Record the odometry."
        )
    choices = []
    for name in found or candidates:
        tree = tf.Tree(bag, name) if bag.types[name] in tf.TYPES else None
        choices += [tree.name(link) for link in tree.moving] if tree else [name]
    problem = "has several topics of poses" if found else f"has no poses on {topic}"
    return InputError(
        f"{bag.path}: {problem}. Choose one with --odometry-topic: {listing(choices)}."
    )


def _from_topic(bag: Bag, topic: str) -> Track:
    log, pose_of, frames = PoseLog(bag.path, topic), _POSE_OF[bag.types[topic]], set()
    for _, message in bag.messages([topic]):
        log.add(message.header, *pose_of(message))
        frames.add(frame_name(message.header.frame_id))
        if len(frames - {""}) > 1:
            raise InputError(
                f"{bag.path}, {topic}: mixes poses in the frames {listing(sorted(frames - {''}))}. "
                "Record each publisher on a topic of its own."
            )
    return log.track()


def _from_tf(bag: Bag, tree: tf.Tree, frames: str) -> Track:
    parent, child = _frames(bag, tree, frames)
    chain = tree.chain(parent, child)
    # The link with the most samples sets the times, and the others are interpolated.
    times = max((track.times for track in chain.moving), key=len, default=None)
    start, end = chain.span
    if times is None or not len(times := times[(start <= times) & (times <= end)]):
        raise InputError(
            f"{bag.path}: {tree.topic} gives no motion of `{child}` in `{parent}`. Choose one "
            f"with --odometry-topic: {listing([tree.name(link) for link in tree.moving])}."
        )
    positions, rotations = chain.at(times)
    return Track(times, positions, rotations.as_quat())


def _frames(bag: Bag, tree: tf.Tree, frames: str) -> tuple[str, str]:
    """The two that `frames` names. With none named, ROS's convention picks the odometry's."""
    if frames:
        # A frame's own name may hold a dot.
        dots = (at for at, letter in enumerate(frames) if letter == ".")
        pairs = [(frame_name(frames[:at]), frame_name(frames[at + 1 :])) for at in dots]
        pairs = [pair for pair in pairs if {*pair} <= {*tree.frames}]
        problem = f"has no pair of frames `{frames}`"
    else:
        links = [it for it in tree.moving if it.parent.endswith("odom")] or tree.moving
        pairs, problem = [(it.parent, it.child) for it in links], "has several moving frames"
    if len(pairs) != 1:
        raise InputError(
            f"{bag.path}: {tree.topic} {problem}. Choose one with --odometry-topic: "
            f"{listing([tree.name(link) for link in tree.moving])}."
        )
    return pairs[0]
