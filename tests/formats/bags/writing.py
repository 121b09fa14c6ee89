"""Writes bags of each kind, through `rosbags`."""

from functools import cache

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

KINDS = ("bag", "mcap", "db3")
TF = "tf2_msgs/msg/TFMessage"
LATE_NS = 40_000_000
"""From a message's stamp to its recording."""


@cache
def store(is_ros1):
    types = get_typestore(Stores.ROS1_NOETIC if is_ros1 else Stores.ROS2_HUMBLE)
    if TF not in types.types:
        types.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", TF))
    return types


class BagWriter:
    """A `path` with no suffix stays the folder that ROS 2 makes."""

    def __init__(self, path):
        self.path, self._is_ros1 = path, path.suffix == ".bag"
        self._store, self._connections = store(self._is_ros1), {}
        if self._is_ros1:
            self._writer = rosbag1.Writer(path)
            self._writer.chunk_threshold = 4096
        else:
            plugin = "MCAP" if path.suffix == ".mcap" else "SQLITE3"
            self._writer = rosbag2.Writer(
                path.with_suffix(""), version=8, storage_plugin=rosbag2.StoragePlugin[plugin]
            )

    def __enter__(self):
        self._writer.open()
        return self

    def __exit__(self, *_):
        self._writer.close()
        if self.path.suffix in (".mcap", ".db3"):
            folder = self.path.with_suffix("")
            next(folder.glob(f"*{self.path.suffix}")).rename(self.path)
            (folder / "metadata.yaml").unlink()
            folder.rmdir()

    def make(self, kind, *values):
        return self._store.types["{}/msg/{}".format(*kind.split("/"))](*values)

    def write(self, topic, time, message):
        kind = message.__msgtype__
        if topic not in self._connections:
            added = self._writer.add_connection(topic, kind, typestore=self._store)
            self._connections[topic] = added
        encode = self._store.serialize_ros1 if self._is_ros1 else self._store.serialize_cdr
        data = encode(message, kind)
        self._writer.write(self._connections[topic], round(time * 1e9) + LATE_NS, data)

    def header(self, time, frame):
        stamp = self.make("builtin_interfaces/Time", *divmod(round(time * 1e9), 10**9))
        return self.make("std_msgs/Header", *[0] * self._is_ros1, stamp, frame)

    def pose(self, topic, time, position, quaternion, kind="PoseStamped", frame="odom"):
        header, turn = self.header(time, frame), self.make("geometry_msgs/Quaternion", *quaternion)
        pose = self.make("geometry_msgs/Pose", self.make("geometry_msgs/Point", *position), turn)
        if kind == "PoseStamped":
            return self.write(topic, time, self.make("geometry_msgs/PoseStamped", header, pose))
        still = self.make("geometry_msgs/Vector3", 0, 0, 0)
        twist = self.make("geometry_msgs/Twist", still, still)
        pose = self.make("geometry_msgs/PoseWithCovariance", pose, np.zeros(36))
        twist = self.make("geometry_msgs/TwistWithCovariance", twist, np.zeros(36))
        return self.write(topic, time, self.make("nav_msgs/Odometry", header, "base", pose, twist))

    def link(self, parent, child, time, position, quaternion=(0, 0, 0, 1), topic="/tf"):
        shift = self.make("geometry_msgs/Vector3", *position)
        turn = self.make("geometry_msgs/Quaternion", *quaternion)
        transform = self.make("geometry_msgs/Transform", shift, turn)
        header = self.header(time, parent)
        stamped = self.make("geometry_msgs/TransformStamped", header, child, transform)
        self.write(topic, time, self.make("tf2_msgs/TFMessage", [stamped]))

    def cloud(self, topic, time, points, frame="map", number="<f4", rows=1, padding=0, cut=0):
        """Each point has an intensity before its position, and each row `padding` bytes after."""
        size, width = np.dtype(number).itemsize, len(points) // rows
        table = np.column_stack([np.full(len(points), 99), points]).astype(number)
        data = np.pad(table.view(np.uint8).reshape(rows, -1), ((0, 0), (0, padding))).ravel()
        fields = [
            self.make("sensor_msgs/PointField", name, place * size, 7 + (size == 8), 1)
            for place, name in enumerate(("intensity", "x", "y", "z"))
        ]
        shape = rows, width, fields, number[0] == ">", 4 * size, len(data) // rows
        header, data = self.header(time, frame), data[: len(data) - cut]
        self.write(topic, time, self.make("sensor_msgs/PointCloud2", header, *shape, data, False))
