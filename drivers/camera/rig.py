"""A `[[camera]]` table as a lens with its place on the body."""

import math
from pathlib import Path

import numpy as np

from lampyrid.errors import InputError
from lampyrid.formats.calibration import read_calibration
from lampyrid.geometry import Array, Pose, rotation_from_quaternion, yaw_rotation
from lampyrid.runtime.config.vision import CameraConfig
from lampyrid.vision.lens import Camera

_LOOKING_FORWARD = Pose(np.array([[0.0, 0, 1], [-1, 0, 0], [0, -1, 0]]), np.zeros(3))


def load_camera(config: CameraConfig) -> Camera:
    calibration = read_calibration(Path(config.calibration), config.calibration_index)
    optical = _LOOKING_FORWARD if config.rotation_deg else calibration.in_imu
    if optical is None:
        raise InputError(
            f"{config.calibration} does not place the camera against an IMU. Replace the "
            "camera's `imu_rotation_deg` by `rotation_deg`, its own rotation on the body."
        )
    angles = config.rotation_deg or config.imu_rotation_deg or (0.0, 0.0, 0.0)
    on_body = Pose(_rotation(*map(math.radians, angles)), np.array(config.position_m, dtype=float))
    lens = calibration.lens.narrowed(math.radians(config.field_of_view_deg))
    return Camera(lens, on_body @ optical)


def _rotation(roll: float, pitch: float, yaw: float) -> Array:
    rolled = rotation_from_quaternion((math.sin(roll / 2), 0, 0, math.cos(roll / 2)))
    pitched = rotation_from_quaternion((0, math.sin(pitch / 2), 0, math.cos(pitch / 2)))
    return yaw_rotation(yaw) @ pitched @ rolled
