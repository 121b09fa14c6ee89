"""Which directions a camera sees, clear of the rims of its image circle and its sensor."""

import math
from collections.abc import Sequence

import numpy as np

from lampyrid.geometry import Array, Vector
from lampyrid.vision.lens import Camera

_RIM_PX = 2.0  # A spot this near the sensor's edge is cut by it, and may be missed.
_RIM_RAD = 0.01  # The same for the rim of the image circle.


class Picture:
    def __init__(self, camera: Camera) -> None:
        self._camera = camera
        self._rim = math.cos(camera.lens.max_angle_rad - _RIM_RAD)
        width, height = camera.lens.size
        border = np.ones((height, width), bool)
        inset = math.ceil(_RIM_PX) + 1
        border[inset + 1 : -inset - 1, inset + 1 : -inset - 1] = False
        depths = camera.lens.unproject(np.argwhere(border)[:, ::-1])[:, 2]
        # Within this cone about the axis, no projection is needed to tell.
        self._core = float(np.nanmax(np.append(depths, self._rim)))
        if not self._is_on_sensor(np.array([[0.0, 0.0, 1.0]]))[0]:
            self._core = math.inf

    def holds(self, directions: Sequence[Vector], rotation: Array) -> list[bool]:
        """`rotation` takes the body frame to that of the unit vectors."""
        to_optical = rotation @ self._camera.mounting.rotation
        a, b, c = to_optical[:, 2].tolist()
        depths = [a * x + b * y + c * z for x, y, z in directions]
        if not any(self._rim < depth <= self._core for depth in depths):
            return [depth > self._core for depth in depths]
        pairs = zip(depths, self._is_on_sensor(np.array(directions) @ to_optical), strict=True)
        return [depth > self._rim and is_on for depth, is_on in pairs]

    def _is_on_sensor(self, rays: Array) -> list[bool]:
        lens = self._camera.lens
        right, bottom = lens.size[0] - 1 - _RIM_PX, lens.size[1] - 1 - _RIM_PX
        pixels = lens.project(rays).tolist()
        return [_RIM_PX < u < right and _RIM_PX < v < bottom for u, v in pixels]
