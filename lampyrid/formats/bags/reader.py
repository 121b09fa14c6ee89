"""A bag's topics, and its messages one at a time."""

from collections import defaultdict
from collections.abc import Collection, Generator, Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

from rosbags import rosbag1, rosbag2
from rosbags.interfaces import Connection
from rosbags.rosbag1.reader import IndexData
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from lampyrid.errors import InputError

_LISTED = 12  # Names in a message. A swarm's bag may have hundreds of topics.


class _Ros1Reader(rosbag1.Reader):
    """Holds the index of one chunk at a time.

    The library's reader holds that of the whole bag, which takes about 150 bytes a message.
    """

    def read_index_data(self, pos: int, indexes: dict[int, list[IndexData]]) -> None:
        """Put off until the chunk is read."""

    def messages(
        self,
        connections: Collection[Connection] = (),
        start: int | None = None,
        stop: int | None = None,
    ) -> Generator[tuple[Connection, int, bytes], None, None]:
        assert self.bio
        for info in self.chunk_infos:
            if any(connection.id in info.connection_counts for connection in connections):
                chunk, self.indexes = self.chunks[info.pos], defaultdict(list)
                self.bio.seek(chunk.datapos + chunk.datasize)
                for _ in info.connection_counts:
                    super().read_index_data(info.pos, self.indexes)
                yield from super().messages(connections, start, stop)


class Bag:
    """`types` gives the type of each topic that has messages, such as `nav_msgs/msg/Odometry`."""

    def __init__(self, path: Path, reader: _Ros1Reader | rosbag2.Reader) -> None:
        self.path, self._reader = path, reader
        if isinstance(reader, _Ros1Reader):
            used = {key for info in reader.chunk_infos for key in info.connection_counts}
        else:
            used = {it.id for it in reader.connections if it.msgcount}
        self._connections = [it for it in reader.connections if it.id in used]
        self.types = {it.topic: it.msgtype for it in self._connections}

    def topics_of(self, types: Collection[str]) -> list[str]:
        return sorted(topic for topic, kind in self.types.items() if kind in types)

    def messages(self, topics: Collection[str]) -> Iterator[tuple[str, Any]]:
        """Each with its topic, in about the order of recording."""
        connections = [it for it in self._connections if it.topic in topics]
        if not connections:
            return
        # Only these types are loaded, so that an odd definition on another topic does no harm.
        with _blaming(self.path):
            if isinstance(self._reader, _Ros1Reader):
                definitions = frozenset((it.msgtype, it.msgdef.data) for it in connections)
                decode = _ros1_types(definitions).deserialize_ros1
            else:
                decode = _ros2_types().deserialize_cdr
            for connection, _, data in self._reader.messages(connections):
                yield connection.topic, decode(data, connection.msgtype)


@lru_cache(maxsize=8)
def _ros1_types(definitions: frozenset[tuple[str, str]]) -> Typestore:
    store = get_typestore(Stores.EMPTY)
    for name, text in definitions:
        store.register(get_types_from_msg(text, name))
    return store


@lru_cache(maxsize=1)
def _ros2_types() -> Typestore:
    """Older ROS 2 bags hold no definitions. Those that are read here have never changed."""
    return get_typestore(Stores.ROS2_HUMBLE)


@contextmanager
def open_bag(path: Path) -> Iterator[Bag]:
    if not path.exists():
        raise InputError(f"{path}: No such file or directory. Check the path.")
    with _blaming(path):
        reader = _Ros1Reader(path) if path.suffix.lower() == ".bag" else rosbag2.Reader(path)
        reader.open()
    try:
        yield Bag(path, reader)
    finally:
        reader.close()


def stamp_ns(header: Any) -> int:
    return int(header.stamp.sec * 10**9 + header.stamp.nanosec)


def frame_name(name: str) -> str:
    """ROS 1 may write a frame with a leading slash, which means the same."""
    return name.lstrip("/")


def topics_named(name: str, topics: Collection[str]) -> list[str]:
    """The topic of that name, or else those that end in it, as one in a robot's namespace does."""
    bare = name.strip("/")
    exact = [topic for topic in topics if topic.strip("/") == bare]
    return exact or [topic for topic in topics if topic.endswith(f"/{bare}")]


def listing(names: Collection[str]) -> str:
    more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
    return ", ".join(list(names)[:_LISTED]) + more or "none"


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    """On a damaged bag, `rosbags`, SQLite and the decompressors raise errors of every kind."""
    try:
        yield
    except Exception as error:  # noqa: BLE001
        cause = " ".join(str(error).split())[:160].rstrip(".") or type(error).__name__
        raise InputError(f"{path}: {_diagnosis(path, cause)}") from None


def _diagnosis(path: Path, cause: str) -> str:
    if "Profile is not ros2" in cause:
        return "an MCAP file, but not a ROS 2 bag. Give one from `ros2 bag record`."
    if "not indexed" in cause or "index looks damaged" in cause:
        return "the recording was cut short. Mend it with `rosbag reindex`."
    if "end magic" in cause:
        return "the recording was cut short. Mend it with `mcap recover`."
    if path.with_name("metadata.yaml").is_file():
        return f"can't be read by itself ({cause}). Give its folder, {path.parent}."
    return f"damaged, or not a ROS bag ({cause}). Copy it again."
