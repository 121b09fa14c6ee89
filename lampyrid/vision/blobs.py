"""Finding small bright spots on any smooth background."""

from typing import TypeAlias

import cv2
import numpy as np
from numpy.typing import NDArray

Image: TypeAlias = NDArray[np.uint8]
"""Grey levels, of shape (height, width)."""

_STRIDE = 4  # Pixels between the samples of the background: as many as fit one 32-bit word.
# On the subsampled image: anything up to 16 px across is a spot, and anything wider is scenery.
_NARROW = np.ones((5, 5), np.uint8)
# Wider than the erosion, so that the rim of the sun or of a window counts as scenery too.
_WIDE = np.ones((9, 9), np.uint8)
# The darkest of 25 samples lies about 2σ below their mean, so this puts the threshold near 6σ.
_NOISE_FACTOR = 3.0


def as_grey(image: cv2.typing.MatLike) -> Image:
    """From BGR, or grey already. A spot gets the contrast that it has in its best colour.

    Plain brightness would leave a blue LED a ninth of its contrast. The brightest colour alone
    would lose a red LED against a blue sky.
    """
    if image.ndim == 2:
        return np.asarray(image, dtype=np.uint8)
    blue, green, red = cv2.split(image)
    if not cv2.norm(blue, green, cv2.NORM_INF) and not cv2.norm(red, green, cv2.NORM_INF):
        return np.asarray(green, dtype=np.uint8)
    grey = cv2.cvtColor(image, cv2.COLOR_BGR2GRAY)
    best = cv2.max(cv2.max(_contrast(blue), _contrast(green)), _contrast(red))
    return np.asarray(cv2.add(grey, cv2.subtract(best, _contrast(grey))), dtype=np.uint8)


def _contrast(plane: cv2.typing.MatLike) -> cv2.typing.MatLike:
    """How far each pixel lies above the background."""
    height, width = plane.shape
    background, _ = _background(_padded(np.asarray(plane, dtype=np.uint8)))
    return cv2.subtract(plane, background.repeat(_STRIDE, axis=0)[:height, :width])


def _padded(image: Image) -> Image:
    height, width = image.shape
    if height % _STRIDE or width % _STRIDE:
        image = np.pad(image, ((0, -height % _STRIDE), (0, -width % _STRIDE)), mode="edge")
    return np.ascontiguousarray(image)


def find_blobs(image: Image, *, min_contrast: int, limit: int) -> list[tuple[float, float]]:
    """The (column, row) of each spot that is more than `min_contrast` above its surroundings.

    The threshold rises with the sensor's noise, and again until at most `limit` spots remain.
    """
    height, width = image.shape
    image = _padded(image)
    background, noise = _background(image)
    threshold = max(float(min_contrast), _NOISE_FACTOR * noise)
    strips = image.reshape(-1, _STRIDE, image.shape[1])
    kept = _strips_with_spots(strips, background, threshold)
    if not len(kept):
        return []
    rows = strips.take(kept, axis=0).reshape(-1, image.shape[1])
    excess = cv2.subtract(rows, background.take(kept.repeat(_STRIDE), axis=0), rows)
    while True:
        _, mask = cv2.threshold(excess, threshold, 1, cv2.THRESH_BINARY)
        outlines, _ = cv2.findContours(mask, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
        if len(outlines) <= limit:
            break
        threshold *= 1.5
    skipped = (_STRIDE * (kept - np.arange(len(kept)))).tolist()
    _, floor = cv2.threshold(excess, threshold / 2, 0, cv2.THRESH_TRUNC, mask)
    weights = cv2.subtract(excess, floor, excess)
    centres = (_centroid(weights, outline) for outline in outlines)
    spots = ((u, v + skipped[int(v) // _STRIDE]) for u, v in centres)
    return [(min(u, width - 1.0), min(v, height - 1.0)) for u, v in spots]


def _background(image: Image) -> tuple[cv2.typing.MatLike, float]:
    """The scene without its spots, as one row for each strip of `_STRIDE` rows.

    Also gives how far typical pixels lie above their darkest neighbour.
    """
    # Four pixels are taken as one word, here and below: that is several times faster than a resize.
    coarse = image[::_STRIDE].view("<u4").astype(np.uint8)
    darkest = cv2.erode(coarse, _NARROW)
    sparse = np.s_[::_STRIDE, ::_STRIDE]
    rises = np.sort(coarse[sparse] - darkest[sparse], axis=None, kind="stable")
    # The upper quartile, since more than half of a fisheye frame may be black border.
    noise = float(rises[len(rises) * 3 // 4])
    opened = cv2.dilate(darkest, _WIDE)
    return (opened.astype(np.uint32) * np.uint32(0x01010101)).view(np.uint8), noise


def _strips_with_spots(
    strips: Image, background: cv2.typing.MatLike, threshold: float
) -> NDArray[np.intp]:
    """With their neighbours. Nearly all of a frame is empty, and is read just this once."""
    brightest = cv2.max(strips[:, 0], strips[:, 1])
    for row in range(2, _STRIDE):
        cv2.max(brightest, strips[:, row], brightest)
    cv2.subtract(brightest, background, brightest)
    cv2.threshold(brightest, threshold, 1, cv2.THRESH_BINARY, brightest)
    lit: NDArray[np.bool_] = np.asarray(brightest.view(bool).any(axis=1))
    kept = lit.copy()
    kept[1:] |= lit[:-1]
    kept[:-1] |= lit[1:]
    return kept.nonzero()[0]


def _centroid(weights: cv2.typing.MatLike, outline: cv2.typing.MatLike) -> tuple[float, float]:
    """Weighted by brightness, with a border: a distant LED passes the threshold in one pixel."""
    column, row, width, height = cv2.boundingRect(outline)
    left, top = max(column - 1, 0), max(row - 1, 0)
    moments = cv2.moments(weights[top : row + height + 1, left : column + width + 1])
    return left + moments["m10"] / moments["m00"], top + moments["m01"] / moments["m00"]
