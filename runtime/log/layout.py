"""What a log file holds.

A log is an MCAP file of zstd chunks with checksums. A metadata record, `Origin`, comes first. Each
channel is named `publisher/topic`, and its messages are the bus's packets as they arrived, less
the topic prefix. After every batch comes a `Seal`.
"""

import importlib.metadata
import platform
import zlib
from functools import cache
from typing import Annotated

import msgspec

from lampyrid.runtime.messages.base import Count, Finite, NodeId

FORMAT = 1
"""Rises with any change to this layout. Messages have versions of their own."""

METADATA_NAME = "lampyrid"
ENCODING = "msgpack"
SEAL_CHANNEL = b"recorder/seal"
SUFFIX = ".mcap"


class Origin(msgspec.Struct, frozen=True, kw_only=True):
    """Who wrote a file, and when.

    The monotonic clock, on which all times are, runs through one `boot`. It read `opened_s` when
    the wall clock read `wall_s`. `serial` rises by one with each file that the drone opens.
    """

    format: int = FORMAT
    software: str
    drone: NodeId
    boot: Annotated[str, msgspec.Meta(max_length=100)]
    serial: Count = 0
    opened_s: Finite = 0.0
    wall_s: Finite = 0.0
    config: str
    """JSON. It names the file of the secret key, and never holds the key."""


class Seal(msgspec.Struct):
    """Sums up the file so far, so that a later change shows even if the chunks are written anew.

    It is no signature: it reveals accidents and edits, and would not stop a forger.
    """

    messages: int = 0
    checksum: int = 0

    def add(self, channel: bytes, data: bytes) -> None:
        self.messages += 1
        self.checksum += zlib.crc32(data, zlib.crc32(channel))


@cache
def software() -> str:
    """All that decides whether two runs agree to the last bit."""
    versions = (f"{it} {importlib.metadata.version(it)}" for it in ("lampyrid", "numpy", "numba"))
    return ", ".join([*versions, platform.machine()])
