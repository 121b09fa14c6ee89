"""Stamped poses as they come out of a bag, and the track that they make."""

from array import array
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from lampyrid.errors import InputError
from lampyrid.formats.bags.reader import stamp_ns
from lampyrid.formats.table import MAX_ROWS
from lampyrid.formats.tum import checked_poses
from lampyrid.geometry import Array
from lampyrid.localization.measurements.recording import Track

_WALL_CLOCK_S = 1e9  # Unix time since 2001. Among such stamps, zero means that none was set.


class PoseLog:
    """Of one topic or one link of TF, which `name` stands for in errors."""

    def __init__(self, path: Path, name: str) -> None:
        self._where = f"{path}, {name}"
        self._values = array("d")

    def add(self, header: Any, position: Any, rotation: Any) -> None:
        if len(self._values) >= 8 * MAX_ROWS:
            raise InputError(
                f"{self._where}: more than the limit of {MAX_ROWS:,} poses. Split the recording."
            )
        self._values.extend((stamp_ns(header) / 1e9, position.x, position.y, position.z))
        self._values.extend((rotation.x, rotation.y, rotation.z, rotation.w))

    def track(self, *, is_static: bool = False) -> Track:
        """A static link keeps its last pose alone, as TF does."""
        rows = np.frombuffer(self._values).reshape(-1, 8)
        # Until it has a fix, or while it is lost, an estimator may publish zeros or NaN.
        kept = np.flatnonzero(np.isfinite(rows).all(axis=1) & rows[:, 4:].any(axis=1))
        if not len(kept):
            raise InputError(f"{self._where}: holds no valid pose. Choose another topic.")
        if is_static:
            kept = kept[-1:]
        elif not rows[kept, 0].any():
            raise InputError(
                f"{self._where}: every header's stamp is zero. Have its publisher stamp each pose."
            )
        elif np.median(rows[kept, 0]) > _WALL_CLOCK_S:
            kept = kept[rows[kept, 0] > 0]
        return checked_poses(
            rows[kept, 0],
            rows[kept, 1:4],
            rows[kept, 4:],
            self._where,
            lambda row: f"message {kept[row] + 1}",
        )


def sample(track: Track, times: Array) -> tuple[Array, Rotation]:
    """Interpolated, and held at either end."""
    place = np.interp(times, track.times, np.arange(len(track.times)))
    before = place.astype(np.intp)
    after, share = np.minimum(before + 1, len(track.times) - 1), (place - before)[:, None]
    positions = (1 - share) * track.positions[before] + share * track.positions[after]
    start = Rotation.from_quat(track.quaternions[before])
    step = (start.inv() * Rotation.from_quat(track.quaternions[after])).as_rotvec()
    return positions, start * Rotation.from_rotvec(share * step)
