"""Still images, as 8-bit grey levels."""

import io
import warnings
from pathlib import Path

import numpy as np
import PIL.Image

from lampyrid.errors import InputError
from lampyrid.formats.text import read_bytes
from lampyrid.vision.blobs import Image

MAX_BYTES = 100_000_000
MAX_PIXELS = 50_000_000
SUFFIXES = (".bmp", ".jpeg", ".jpg", ".pgm", ".png", ".ppm", ".tif", ".tiff", ".webp")

_FORMATS = ("BMP", "JPEG", "PNG", "PPM", "TIFF", "WEBP")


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
                return _grey(picture)
    except PIL.Image.DecompressionBombError:
        raise too_large from None
    except PIL.UnidentifiedImageError:
        raise InputError(f"{path}: not an image. Use PNG, JPEG, PGM, BMP, TIFF or WebP.") from None
    except (OSError, SyntaxError, ValueError) as error:
        raise InputError(f"{path}: the image is damaged ({error}). Copy it again.") from None
    raise too_large


def _grey(picture: PIL.Image.Image) -> Image:
    if picture.mode == "F":
        levels = np.nan_to_num(np.asarray(picture))
        return (levels * (255 / max(levels.max(), 1.0))).clip(0, 255).astype(np.uint8)
    if picture.mode.startswith("I"):
        # A sensor's 10 or 12 bits may sit at the low end of a 16-bit file.
        levels = np.asarray(picture).clip(0)
        shift = max(int(levels.max()).bit_length() - 8, 0)
        return (levels >> (shift + shift % 2)).astype(np.uint8)
    return np.asarray(picture.convert("L"))
