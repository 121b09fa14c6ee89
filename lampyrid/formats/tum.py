"""Trajectories in the TUM format: `t x y z qx qy qz qw`, one pose a line."""

from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from lampyrid.formats.text import read_text
from lampyrid.localization.recording import Track

MAX_BYTES = 200_000_000


def read_tum(path: Path) -> Track:
    rows = np.loadtxt(read_text(path, MAX_BYTES).splitlines(), ndmin=2).reshape(-1, 8)
    return Track(rows[:, 0], rows[:, 1:4], rows[:, 4:])


def write_tum(path: Path, times: ArrayLike, positions: ArrayLike, quaternions: ArrayLike) -> None:
    columns = np.reshape(times, (-1, 1)), np.reshape(positions, (-1, 3))
    np.savetxt(path, np.hstack([*columns, np.reshape(quaternions, (-1, 4))]), fmt="%.6f")
