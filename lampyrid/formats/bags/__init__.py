"""ROS 1 and ROS 2 bags, read through `rosbags` with no ROS installed.

This file imports nothing heavy, so that telling a bag from another file costs nothing.
"""

import re
from pathlib import Path

SUFFIXES = (".bag", ".mcap", ".db3")

_WITH_TOPIC = re.compile(r"(.*?\.(?:bag|mcap|db3)|.*?)/?:(.+)", re.IGNORECASE | re.DOTALL)


def is_bag(path: Path) -> bool:
    """A bag's file, or the folder that `ros2 bag record` makes."""
    return (path / "metadata.yaml").is_file() if path.is_dir() else path.suffix.lower() in SUFFIXES


def split_topic(path: Path) -> tuple[Path, str | None]:
    """Takes `flight.bag:/cloud` apart. Any other path comes back as it is."""
    parts = None if path.exists() else _WITH_TOPIC.fullmatch(str(path))
    return (Path(parts[1]), parts[2]) if parts and is_bag(Path(parts[1])) else (path, None)
