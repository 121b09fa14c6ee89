"""Rotations and rigid transforms. Quaternions are x y z w; z is up.

Written on NumPy alone, because every onboard process imports this and SciPy's rotations would
cost each of them 50 MB.
"""

import math
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[np.float64]
Vector: TypeAlias = tuple[float, float, float]
Quaternion: TypeAlias = tuple[float, float, float, float]


def as_vector(values: ArrayLike) -> Vector:
    """Plain floats, which is what messages carry."""
    x, y, z = np.asarray(values, dtype=float).tolist()
    return x, y, z


def yaw_rotation(yaw_rad: float) -> Array:
    cos, sin = math.cos(yaw_rad), math.sin(yaw_rad)
    return np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])


def rotation_from_quaternion(quaternion: ArrayLike) -> Array:
    """Shape (..., 4) to (..., 3, 3). The quaternions need not have unit length."""
    values = np.asarray(quaternion, dtype=float)
    x, y, z, w = values.tolist() if values.ndim == 1 else np.moveaxis(values, -1, 0)
    scale = 2 / (x * x + y * y + z * z + w * w)
    rows = np.array(
        [
            [1 - scale * (y * y + z * z), scale * (x * y - z * w), scale * (x * z + y * w)],
            [scale * (x * y + z * w), 1 - scale * (x * x + z * z), scale * (y * z - x * w)],
            [scale * (x * z - y * w), scale * (y * z + x * w), 1 - scale * (x * x + y * y)],
        ]
    )
    return rows if values.ndim == 1 else np.moveaxis(rows, (0, 1), (-2, -1))


def quaternion_from_rotation(rotation: Array) -> Quaternion:
    """The unit quaternion with w ≥ 0."""
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = rotation.tolist()
    # Each row is the quaternion times four times one of its components; the longest is exact.
    rows = (
        (1 + xx - yy - zz, xy + yx, xz + zx, zy - yz),
        (xy + yx, 1 - xx + yy - zz, yz + zy, xz - zx),
        (xz + zx, yz + zy, 1 - xx - yy + zz, yx - xy),
        (zy - yz, xz - zx, yx - xy, 1 + xx + yy + zz),
    )
    x, y, z, w = rows[max(range(4), key=lambda index: rows[index][index])]
    length = math.copysign(math.hypot(x, y, z, w), w)
    return x / length, y / length, z / length, w / length


@dataclass(frozen=True, slots=True, eq=False)
class Pose:
    """A rigid transform: it takes a point of an inner frame to `rotation @ point + translation`."""

    rotation: Array
    translation: Array

    @classmethod
    def identity(cls) -> Self:
        return cls(np.eye(3), np.zeros(3))

    @classmethod
    def from_quaternion(cls, translation: ArrayLike, quaternion: ArrayLike) -> Self:
        return cls(rotation_from_quaternion(quaternion), np.array(translation, dtype=float))

    @classmethod
    def from_yaw(cls, translation: ArrayLike, yaw_rad: float) -> Self:
        return cls(yaw_rotation(yaw_rad), np.array(translation, dtype=float))

    @property
    def quaternion(self) -> Quaternion:
        return quaternion_from_rotation(self.rotation)

    @property
    def yaw_rad(self) -> float:
        """Heading of the inner x axis, anticlockwise from the outer one."""
        return math.atan2(self.rotation[1, 0], self.rotation[0, 0])

    def apply(self, points: ArrayLike) -> Array:
        """Transform points of shape (..., 3)."""
        moved: Array = np.asarray(points, dtype=float) @ self.rotation.T + self.translation
        return moved

    def inverse(self) -> "Pose":
        return Pose(self.rotation.T, -self.rotation.T @ self.translation)

    def __matmul__(self, inner: "Pose") -> "Pose":
        return Pose(self.rotation @ inner.rotation, self.apply(inner.translation))
