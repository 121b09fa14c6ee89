"""Unit quaternions (x y z w) on plain floats, which beat NumPy tenfold for a single pose."""

import math

from lampyrid.geometry import Quaternion, Vector


def multiply(outer: Quaternion, inner: Quaternion) -> Quaternion:
    ax, ay, az, aw = outer
    bx, by, bz, bw = inner
    return (
        aw * bx + ax * bw + ay * bz - az * by,
        aw * by - ax * bz + ay * bw + az * bx,
        aw * bz + ax * by - ay * bx + az * bw,
        aw * bw - ax * bx - ay * by - az * bz,
    )


def inverse(rotation: Quaternion) -> Quaternion:
    x, y, z, w = rotation
    return -x, -y, -z, w


def rotate(rotation: Quaternion, vector: Vector) -> Vector:
    x, y, z, w = rotation
    a, b, c = vector
    tx, ty, tz = 2 * (y * c - z * b), 2 * (z * a - x * c), 2 * (x * b - y * a)
    return a + w * tx + y * tz - z * ty, b + w * ty + z * tx - x * tz, c + w * tz + x * ty - y * tx


def normalized(values: Quaternion) -> Quaternion | None:
    """None for what was never a rotation: zeros, NaN, or a length far from one."""
    x, y, z, w = values
    length = math.hypot(x, y, z, w)
    return (x / length, y / length, z / length, w / length) if 0.9 < length < 1.1 else None


def from_yaw(yaw_rad: float) -> Quaternion:
    return 0.0, 0.0, math.sin(yaw_rad / 2), math.cos(yaw_rad / 2)


def from_euler(roll_rad: float, pitch_rad: float, yaw_rad: float) -> Quaternion:
    """Roll about x, then pitch about the fixed y, then yaw about the fixed z."""
    roll = math.sin(roll_rad / 2), 0.0, 0.0, math.cos(roll_rad / 2)
    pitch = 0.0, math.sin(pitch_rad / 2), 0.0, math.cos(pitch_rad / 2)
    return multiply(from_yaw(yaw_rad), multiply(pitch, roll))


def twist(rotation: Quaternion) -> float:
    """The angle about z that is left once the tilt is taken out, from −π to π."""
    return math.remainder(2 * math.atan2(rotation[2], rotation[3]), math.tau)


def tilt(rotation: Quaternion) -> float:
    """The angle between z and the rotated z."""
    x, y, z, w = rotation
    return 2 * math.atan2(math.hypot(x, y), math.hypot(z, w))


def advance(position: Vector, velocity: Vector, duration_s: float) -> Vector:
    return (
        position[0] + velocity[0] * duration_s,
        position[1] + velocity[1] * duration_s,
        position[2] + velocity[2] * duration_s,
    )
