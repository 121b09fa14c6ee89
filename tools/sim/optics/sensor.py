"""Drawing a camera's frames. Only the spots are erased and drawn, which keeps it cheap."""

from collections import deque
from collections.abc import Sequence
from functools import cache
from typing import Protocol, TypeAlias

import numpy as np

from lampyrid.geometry import Array, Pose
from lampyrid.vision.blobs import Image
from lampyrid.vision.lens import Camera, Lens

_SUBPIXELS = 8  # Places for a spot within a pixel, along each axis. Finer is lost in the noise.
_NOISE_SIGMA = 2.5  # In grey levels: a cheap sensor at a short exposure.
_SKY_LEVEL = 45.0  # In grey levels: daylight at that exposure.
_FAINTEST = 3.0  # In grey levels. A fainter spot is lost in the noise, and is not drawn.

_Window: TypeAlias = tuple[slice, slice]


class Film(Protocol):
    """`slots` images that are used in turn, and keep their pixels in between."""

    def begin(self) -> Image: ...
    def publish(self, time: float) -> None: ...


class Sensor:
    """Each slot has a noise pattern of its own, so the noise changes from frame to frame."""

    def __init__(self, camera: Camera, film: Film, slots: int, generator: np.random.Generator):
        self._camera, self._film, self._slots, self._generator = camera, film, slots, generator
        self._covered: deque[list[tuple[_Window, Image]]] = deque()

    def expose(
        self, stamp: float, body: Pose, positions: Array, powers: Array, suns: Sequence[bool]
    ) -> None:
        """Publish a frame of lights at `positions`. `powers` are peak grey levels from 1 m."""
        image = self._film.begin()
        if len(self._covered) < self._slots:
            self._fill_background(image)
        else:
            for window, pixels in reversed(self._covered.popleft()):
                image[window] = pixels
        pose = body @ self._camera.mounting
        rays = (positions - pose.translation) @ pose.rotation
        peaks = (powers / np.maximum((rays * rays).sum(axis=1), 0.01)).tolist()
        spots = zip(self._camera.lens.project(rays).tolist(), peaks, suns, strict=True)
        width, height = self._camera.lens.size
        self._covered.append(
            [
                _draw(image, u, v, peak, is_sun)
                for (u, v), peak, is_sun in spots
                if peak > _FAINTEST and 0 <= u < width and 0 <= v < height
            ]
        )
        self._film.publish(stamp)

    def _fill_background(self, image: Image) -> None:
        start = int(self._generator.integers(image.size))
        noise = _noise(2 * image.size)[start : start + image.size].reshape(image.shape)
        image[:] = _glow(self._camera.lens) + noise


def _draw(image: Image, u: float, v: float, peak: float, is_sun: bool) -> tuple[_Window, Image]:
    """Add a spot, and return what it covered."""
    column, column_part = divmod(round(u * _SUBPIXELS), _SUBPIXELS)
    row, row_part = divmod(round(v * _SUBPIXELS), _SUBPIXELS)
    profile = _profile(column_part, row_part, is_sun)
    top, left = row - len(profile) // 2, column - len(profile) // 2
    window = np.s_[max(top, 0) : top + len(profile), max(left, 0) : left + len(profile)]
    covered = image[window].copy()
    visible = profile[max(-top, 0) :, max(-left, 0) :][: covered.shape[0], : covered.shape[1]]
    image[window] = np.minimum(covered + peak * visible, 255.0)
    return window, covered


@cache
def _profile(column_part: int, row_part: int, is_sun: bool) -> Array:
    """A Gaussian core of unit height, and the faint halo that makes a near light look bigger."""
    sigma_px, reach_px = (6.0, 26) if is_sun else (0.7, 7)
    offsets = np.arange(-reach_px, reach_px + 1)
    radii = np.hypot(offsets - column_part / _SUBPIXELS, offsets[:, None] - row_part / _SUBPIXELS)
    profile: Array = np.exp(-((radii / sigma_px) ** 2) / 2) + 0.02 * np.exp(-radii / sigma_px)
    return profile


@cache
def _glow(lens: Lens) -> Image:
    """Daylight through the filter: grey, dimmer towards the rim, and black outside the circle."""
    width, height = lens.size
    depths = lens.unproject(np.indices((height, width))[::-1].reshape(2, -1).T)[:, 2]
    levels = np.nan_to_num(_SKY_LEVEL * (0.6 + 0.4 * depths))
    return levels.reshape(height, width).astype(np.uint8)


@cache
def _noise(count: int) -> Image:
    levels = np.random.default_rng(0).normal(4 * _NOISE_SIGMA, _NOISE_SIGMA, count)
    return levels.clip(0).round().astype(np.uint8)
