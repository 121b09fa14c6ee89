"""Writes a fused cloud, and a picture of it."""

from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

import numpy as np

from lampyrid.errors import InputError, NoResultError
from lampyrid.geometry import Array
from lampyrid.tools.analysis.fusion.cloud import FusedCloud
from lampyrid.tools.analysis.fusion.picture import draw

VOXEL_M = 0.05
"""The default thinning: a quarter of a cell of the mapper's default grid."""
_MARK = "lampyrid fuse"
_SINGLE_REACH_M = 8000.0  # Within this, single precision keeps a millimetre.


def check_suffix(path: Path) -> None:
    if path.suffix.lower() not in _WRITERS:
        raise InputError(f"{path}: can't write this kind of file. Use {', '.join(_WRITERS)}.")


def picture_path(path: Path) -> Path:
    """Never that of a picture which something else made."""
    picture = path.with_suffix(".png")
    while picture.exists() and _MARK.encode() not in _head(picture):
        picture = picture.with_stem(f"{picture.stem}-fused")
    return picture


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(1000)


def write_fused(path: Path, cloud: FusedCloud, voxel_m: float) -> int:
    """Returns how many points were written."""
    check_suffix(path)
    points = cloud.thinned(voxel_m)
    if not len(points):
        raise NoResultError("The fused cloud is empty: nothing was mapped, or only the ground.")
    with path.open("wb") as file:
        _WRITERS[path.suffix.lower()](file, points)
    draw(cloud).savefig(picture_path(path), dpi=130, metadata={"Software": _MARK})
    return len(points)


def _narrowed(points: Array) -> np.ndarray:
    """Single precision where it does, since PCL reads no other."""
    return points.astype("<f4" if np.abs(points).max() < _SINGLE_REACH_M else "<f8", order="C")


def _pcd(file: BinaryIO, points: Array) -> None:
    from pypcd4 import PointCloud

    narrow = _narrowed(points)
    PointCloud.from_points(narrow, ("x", "y", "z"), (narrow.dtype.type,) * 3).save(file)


def _ply(file: BinaryIO, points: Array) -> None:
    """By hand, as trimesh writes single precision only."""
    narrow = _narrowed(points)
    kind = "float" if narrow.itemsize == 4 else "double"
    lines = ["ply", "format binary_little_endian 1.0", f"element vertex {len(points)}"]
    lines += [*(f"property {kind} {axis}" for axis in "xyz"), "end_header", ""]
    file.write("\n".join(lines).encode() + narrow.tobytes())


def _xyz(file: BinaryIO, points: Array) -> None:
    np.savetxt(file, points, fmt="%.3f")


_WRITERS: dict[str, Callable[[BinaryIO, Array], None]] = {".pcd": _pcd, ".ply": _ply, ".xyz": _xyz}
