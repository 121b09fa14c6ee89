"""A `[[camera]]` table as a lens with its place on the body."""

import math
from pathlib import Path

import numpy as np

from lampyrid.errors import InputError
from lampyrid.formats.calibration import read_calibration
from lampyrid.geometry import Pose
from lampyrid.quaternions import from_euler
from lampyrid.runtime.config.vision import CameraConfig
from lampyrid.vision.lens import Camera

# From the optical frame (right, down, forward) to that of a body that looks the same way.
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
    on_body = Pose.from_quaternion(config.position_m, from_euler(*map(math.radians, angles)))
    lens = calibration.lens.narrowed(math.radians(config.field_of_view_deg))
    return Camera(lens, on_body @ optical)
