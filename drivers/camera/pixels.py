"""From a V4L2 buffer to grey levels, for each pixel format that Lampyrid reads."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import cv2
import numpy as np

from lampyrid.vision.blobs import Image, as_grey


@dataclass(frozen=True, slots=True)
class Format:
    """As the driver granted it. `stride` is the bytes from one row to the next."""

    code: str
    width: int
    height: int
    stride: int


def decode(data: Image, form: Format) -> Image | None:
    """A copy, since the buffer goes back to the driver. None for a frame that is not whole."""
    try:
        return DECODERS[form.code](data, form)
    except (ValueError, cv2.error):
        return None


def _rows(data: Image, form: Format, row_bytes: int, height: int = 0) -> Image:
    """Without the padding that a driver may add to each row."""
    shape, stride = (height or form.height, row_bytes), max(form.stride, row_bytes)
    if len(data) < stride * (shape[0] - 1) + row_bytes:
        raise ValueError("the frame is cut short")
    return np.ndarray(shape, np.uint8, data, strides=(stride, 1))


def _grey(data: Image, form: Format) -> Image:
    return _rows(data, form, form.width).copy()


def _deep_grey(bits: int, data: Image, form: Format) -> Image:
    words = _rows(data, form, 2 * form.width).view("<u2")
    return np.asarray(np.minimum(words >> (bits - 8), 255), np.uint8)


def _packed_grey(data: Image, form: Format) -> Image:
    """Four bytes hold the high bits of four pixels, and a fifth their low bits."""
    groups = _rows(data, form, (form.width + 3) // 4 * 5).reshape(form.height, -1, 5)
    return groups[..., :4].reshape(form.height, -1)[:, : form.width].copy()


def _interleaved(conversion: int | None, depth: int, data: Image, form: Format) -> Image:
    pixels = _rows(data, form, depth * form.width).reshape(form.height, form.width, depth)
    return as_grey(pixels if conversion is None else cv2.cvtColor(pixels, conversion))


def _semi_planar(conversion: int, data: Image, form: Format) -> Image:
    return as_grey(cv2.cvtColor(_rows(data, form, form.width, form.height * 3 // 2), conversion))


def _planar(conversion: int, data: Image, form: Format) -> Image:
    """The rows of colour are padded by half, so the padding is converted too and cut off after."""
    rows = _rows(data, form, max(form.stride, form.width), form.height * 3 // 2)
    return as_grey(cv2.cvtColor(rows, conversion)[:, : form.width])


def _jpeg(data: Image, form: Format) -> Image | None:
    image = cv2.imdecode(data, cv2.IMREAD_ANYCOLOR)
    return None if image is None else as_grey(image)


DECODERS: dict[str, Callable[[Image, Format], Image | None]] = {
    "GREY": _grey,
    "Y10P": _packed_grey,
    "Y10": partial(_deep_grey, 10),
    "Y12": partial(_deep_grey, 12),
    "Y16": partial(_deep_grey, 16),
    "YUYV": partial(_interleaved, cv2.COLOR_YUV2BGR_YUYV, 2),
    "UYVY": partial(_interleaved, cv2.COLOR_YUV2BGR_UYVY, 2),
    "YVYU": partial(_interleaved, cv2.COLOR_YUV2BGR_YVYU, 2),
    "NV12": partial(_semi_planar, cv2.COLOR_YUV2BGR_NV12),
    "NV21": partial(_semi_planar, cv2.COLOR_YUV2BGR_NV21),
    "YU12": partial(_planar, cv2.COLOR_YUV2BGR_I420),
    "YV12": partial(_planar, cv2.COLOR_YUV2BGR_YV12),
    "BGR3": partial(_interleaved, None, 3),
    "RGB3": partial(_interleaved, cv2.COLOR_RGB2BGR, 3),
    "XR24": partial(_interleaved, cv2.COLOR_BGRA2BGR, 4),
    "AR24": partial(_interleaved, cv2.COLOR_BGRA2BGR, 4),
    "BA81": partial(_interleaved, cv2.COLOR_BayerBGGR2BGR, 1),
    "GBRG": partial(_interleaved, cv2.COLOR_BayerGBRG2BGR, 1),
    "GRBG": partial(_interleaved, cv2.COLOR_BayerGRBG2BGR, 1),
    "RGGB": partial(_interleaved, cv2.COLOR_BayerRGGB2BGR, 1),
    "MJPG": _jpeg,
    "JPEG": _jpeg,
}
"""By V4L2's four-character code, in order of preference: the cheapest and least lossy first."""
