"""Memory and time for reading a large ROS bag. It needs room for one in the temporary folder."""

import multiprocessing
import re
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

from lampyrid.formats.bags.tracks import read_bag_track
from lampyrid.formats.clouds import read_cloud
from lampyrid.tools.bench.figure import Figure

_SCAN_POINTS = 65_536  # Of 16 bytes each, as from a LiDAR with 64 beams.
_SCANS = 2050  # They make 2.2 GB.
_POSES_PER_SCAN = 10  # Odometry at 100 Hz beside scans at 10 Hz.
_SCAN_STEP_M = 0.2  # Flown from one scan to the next, so that the map keeps growing.
_MAX_MB = 500  # The target.


def run(quick: bool) -> list[Figure]:
    figures = []
    for kind in ("bag", "mcap", "db3"):
        with tempfile.TemporaryDirectory() as folder:
            path = _write(Path(folder), kind, _SCANS // 20 if quick else _SCANS)
            size_gb = sum(file.stat().st_size for file in Path(folder).rglob("*")) / 1e9
            figures.append(Figure(f".{kind}: size", size_gb, "GB"))
            for part in ("odometry", "map"):
                # In a fresh process, whose peak is that of the reading alone.
                with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                    count, peak_mb, cpu_s = pool.submit(_read, path, part).result()
                figures += [
                    Figure(f".{kind}: {part}, rows read", count, ""),
                    Figure(f".{kind}: {part}, peak memory", peak_mb, "MB", at_most=_MAX_MB),
                    Figure(f".{kind}: {part}, CPU time", cpu_s, "s"),
                ]
    return figures


def _read(path: Path, part: str) -> tuple[int, float, float]:
    began = time.process_time()
    count = len(read_cloud(path) if part == "map" else read_bag_track(path).times)
    (peak_kib,) = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return count, int(peak_kib) * 1024 / 1e6, time.process_time() - began


def _write(folder: Path, kind: str, scans: int) -> Path:
    """A flight over a strip of ground 20 m wide."""
    is_ros1, path = kind == "bag", folder / ("flight.bag" if kind == "bag" else "flight")
    store = get_typestore(Stores.ROS1_NOETIC if is_ros1 else Stores.ROS2_HUMBLE)
    encode = store.serialize_ros1 if is_ros1 else store.serialize_cdr
    plugin = rosbag2.StoragePlugin.MCAP if kind == "mcap" else rosbag2.StoragePlugin.SQLITE3
    writer = (
        rosbag1.Writer(path) if is_ros1 else rosbag2.Writer(path, version=8, storage_plugin=plugin)
    )

    def make(name: str, *values: Any) -> object:
        return store.types[name.replace("/", "/msg/")](*values)

    def header(ns: int) -> object:
        stamp = make("builtin_interfaces/Time", *divmod(ns, 10**9))
        return make("std_msgs/Header", *[0] * is_ros1, stamp, "odom")

    ground = np.random.default_rng(0).uniform(0, (20, 20, 0.04, 1), (_SCAN_POINTS, 4))
    fields = [make("sensor_msgs/PointField", name, 4 * n, 7, 1) for n, name in enumerate("xyzi")]
    layout = 1, _SCAN_POINTS, fields, False, 16, 16 * _SCAN_POINTS
    level = make("geometry_msgs/Quaternion", 0, 0, 0, 1)
    with writer:
        clouds = writer.add_connection("/cloud", "sensor_msgs/msg/PointCloud2", typestore=store)
        poses = writer.add_connection("/pose", "geometry_msgs/msg/PoseStamped", typestore=store)
        for step in range(scans * _POSES_PER_SCAN):
            ns, x_m = 10**9 + step * 10**7, step * _SCAN_STEP_M / _POSES_PER_SCAN
            pose = make("geometry_msgs/Pose", make("geometry_msgs/Point", x_m, 0, 2), level)
            message = make("geometry_msgs/PoseStamped", header(ns), pose)
            writer.write(poses, ns, encode(message, poses.msgtype))
            if not step % _POSES_PER_SCAN:
                data = np.add(ground, (x_m, 0, 0, 0)).astype("<f4").view(np.uint8).ravel()
                message = make("sensor_msgs/PointCloud2", header(ns), *layout, data, True)
                writer.write(clouds, ns, encode(message, clouds.msgtype))
    return path
