"""Still images, as 8-bit grey levels."""

import io
import warnings
from pathlib import Path

import numpy as np
import PIL.Image
from PIL.Image import Transpose

from lampyrid.errors import InputError
from lampyrid.formats.text import read_bytes
from lampyrid.vision.blobs import Image, as_grey

MAX_BYTES = 100_000_000
"""MAX_PIXELS at 16 bits each, uncompressed."""
MAX_PIXELS = 50_000_000
"""More than a photo camera's, and few enough to decode in memory."""
SUFFIXES = (".bmp", ".jpeg", ".jpg", ".pgm", ".png", ".ppm", ".tif", ".tiff", ".webp")

_FORMATS = ("BMP", "JPEG", "PNG", "PPM", "TIFF", "WEBP")
_ORIENTATION_TAG = 0x0112  # EXIF's.
_UNDO_ORIENTATION = {
    2: Transpose.FLIP_LEFT_RIGHT,
    3: Transpose.ROTATE_180,
    4: Transpose.FLIP_TOP_BOTTOM,
    5: Transpose.TRANSPOSE,
    6: Transpose.ROTATE_90,
    7: Transpose.TRANSVERSE,
    8: Transpose.ROTATE_270,
}


def read_image(path: Path) -> Image:
    """Pixels stay where the sensor had them: an orientation tag is ignored.

    Pillow is used, not OpenCV, because it tells the size before decoding and refuses a file that
    was cut short, where OpenCV would fill in grey.
    """
    content = io.BytesIO(read_bytes(path, MAX_BYTES))
    too_large = InputError(f"{path}: more than the limit of {MAX_PIXELS // 10**6} megapixels.")
    try:
        with warnings.catch_warnings(action="ignore"):
            picture = PIL.Image.open(content, formats=_FORMATS)
            if picture.width * picture.height <= MAX_PIXELS:
                return _grey(_as_stored(picture))
    except PIL.Image.DecompressionBombError:
        raise too_large from None
    except PIL.UnidentifiedImageError:
        raise InputError(f"{path}: not an image. Use PNG, JPEG, PGM, BMP, TIFF or WebP.") from None
    except (OSError, SyntaxError, ValueError) as error:
        raise InputError(f"{path}: the image is damaged ({error}). Copy it again.") from None
    raise too_large


def _as_stored(picture: PIL.Image.Image) -> PIL.Image.Image:
    """Pillow applies the orientation tag of a TIFF, and of no other format, as it loads."""
    undo = _UNDO_ORIENTATION.get(picture.getexif().get(_ORIENTATION_TAG, 1))
    return picture if undo is None or picture.format != "TIFF" else picture.transpose(undo)


def _grey(picture: PIL.Image.Image) -> Image:
    if picture.mode == "F":
        levels = np.nan_to_num(np.asarray(picture))
        return np.array((levels * (255 / max(levels.max(), 1.0))).clip(0, 255), np.uint8)
    if picture.mode.startswith("I"):
        # A sensor's 10 or 12 bits may sit at the low end of a 16-bit file.
        levels = np.asarray(picture).clip(0)
        shift = max(int(levels.max()).bit_length() - 8, 0)
        return np.array(levels >> (shift + shift % 2), np.uint8)
    if picture.mode in ("1", "L", "LA"):
        return np.asarray(picture.convert("L"))
    return as_grey(np.asarray(picture.convert("RGB"))[..., ::-1])
