"""The one place where a user's text file becomes a string."""

import codecs
from pathlib import Path

from lampyrid.errors import InputError

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_bytes(path: Path, max_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            # A pipe reports no size, so the read is bounded as well.
            too_large = path.stat().st_size > max_bytes
            content = b"" if too_large else file.read(max_bytes + 1)
    except OSError as error:
        if not str(path).isprintable():  # As "cal\front.yaml" is, in TOML.
            raise InputError(f"{str(path)!r}: {error.strerror}. Write / for \\ in paths.") from None
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None
    if too_large or len(content) > max_bytes:
        raise InputError(f"{path}: larger than the limit of {max_bytes / 1e6:g} MB for this file.")
    return content


def read_text(path: Path, max_bytes: int) -> str:
    """The file's text, with `\\n` line ends and no byte-order mark.

    Bytes that are not valid in the file's encoding become U+FFFD, so that a comment saved in a
    legacy code page does no harm while a value that holds one is still refused by its reader.
    """
    content = read_bytes(path, max_bytes)
    text = content.decode(_encoding(content), errors="replace").rstrip("\x1a")
    if "\0" in text:
        raise InputError(f"{path}: not a text file. Save it as UTF-8 text.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:200]
    # Unmarked UTF-16 of mostly Latin text has a zero in every other byte.
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > 0.8 * len(high_bytes) > 0:
            return encoding
    return "utf-8"
