"""Finding small bright spots on any smooth background."""

from typing import TypeAlias

import cv2
import numpy as np
from numpy.typing import NDArray

Image: TypeAlias = NDArray[np.uint8]
"""Grey levels, of shape (height, width)."""

_STRIDE = 4
# On the subsampled image: anything up to 16 px across is a spot, and anything wider is scenery.
_NARROW = np.ones((5, 5), np.uint8)
# Wider than the erosion, so that the rim of the sun or of a window counts as scenery too.
_WIDE = np.ones((9, 9), np.uint8)
# The darkest of 25 samples lies about 2σ below their mean, so this puts the threshold near 6σ.
_NOISE_FACTOR = 3.0


def as_grey(image: cv2.typing.MatLike) -> Image:
    """A frame as OpenCV's capture gives it: BGR, or grey already."""
    grey = cv2.cvtColor(image, cv2.COLOR_BGR2GRAY) if image.ndim == 3 else image
    return np.asarray(grey, dtype=np.uint8)


def find_blobs(image: Image, *, min_contrast: int, limit: int) -> list[tuple[float, float]]:
    """The (column, row) of each spot that is more than `min_contrast` above its surroundings.

    The threshold rises with the sensor's noise, and again until at most `limit` spots remain.
    """
    background, noise = _background(image)
    excess = cv2.subtract(image, background)
    threshold = max(float(min_contrast), _NOISE_FACTOR * noise)
    while True:
        _, mask = cv2.threshold(excess, threshold, 1, cv2.THRESH_BINARY)
        outlines, _ = cv2.findContours(mask, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
        if len(outlines) <= limit:
            return [_centroid(excess, outline, threshold / 2) for outline in outlines]
        threshold *= 1.5


def _background(image: Image) -> tuple[cv2.typing.MatLike, float]:
    """The scene without its spots, and how far typical pixels lie above their darkest neighbour."""
    height, width = image.shape
    coarse = np.ascontiguousarray(image[::_STRIDE, ::_STRIDE])
    darkest = cv2.erode(coarse, _NARROW)
    sparse = np.s_[::_STRIDE, ::_STRIDE]
    rises = np.sort(coarse[sparse] - darkest[sparse], axis=None, kind="stable")
    # The upper quartile, since more than half of a fisheye frame may be black border.
    noise = float(rises[len(rises) * 3 // 4])
    opened = cv2.dilate(darkest, _WIDE)
    full_width = (opened.shape[1] * _STRIDE, opened.shape[0])
    rows = cv2.resize(opened, full_width, interpolation=cv2.INTER_NEAREST_EXACT)
    return rows.repeat(_STRIDE, axis=0)[:height, :width], noise


def _centroid(
    excess: cv2.typing.MatLike, outline: cv2.typing.MatLike, floor: float
) -> tuple[float, float]:
    """Weighted by brightness, with a border: a distant LED passes the threshold in one pixel."""
    column, row, width, height = cv2.boundingRect(outline)
    left, top = max(column - 1, 0), max(row - 1, 0)
    patch = excess[top : row + height + 1, left : column + width + 1]
    moments = cv2.moments(np.maximum(patch - floor, 0.0))
    return left + moments["m10"] / moments["m00"], top + moments["m01"] / moments["m00"]
