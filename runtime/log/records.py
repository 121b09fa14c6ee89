"""The records of an MCAP file that may be cut short, padded with zeros or damaged within.

The stock readers need the index at the end of the file, or stop at the first bad byte.
"""

import io
import mmap
import struct
from collections.abc import Iterator
from pathlib import Path

import zstandard
from mcap.data_stream import ReadDataStream
from mcap.exceptions import McapError
from mcap.opcode import Opcode
from mcap.records import Channel, Chunk, McapRecord, Message, Metadata
from mcap.stream_reader import breakup_chunk

MAGIC = b"\x89MCAP0\r\n"
MAX_CHUNK_BYTES = 64_000_000
"""Far more than a batch holds. A larger length is damage, and is not allocated."""

_FRAME = struct.Struct("<BQ")
_OPCODES = frozenset(Opcode)
_ZSTD_MARK = b"\x04\0\0\0zstd"
_MARK_OFFSET = _FRAME.size + 28  # Of the name of a chunk's compression.
# The LZ4 decoder's error is a RuntimeError.
_DAMAGE = (McapError, ValueError, OverflowError, RuntimeError, struct.error, zstandard.ZstdError)


class Unreadable:
    """Stands for a stretch of the file that had to be skipped."""


def read_records(path: Path, *, chunks: bool = True) -> Iterator[McapRecord | Unreadable]:
    """Metadata, channels and messages. The file must begin with `MAGIC`."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        at = len(MAGIC)
        while 0 <= at < len(content):
            try:
                opcode, length = _FRAME.unpack_from(content, at)
                if opcode == Opcode.DATA_END and length == 4:
                    return
                start, end = at + _FRAME.size, at + _FRAME.size + length
                if opcode not in _OPCODES or end > len(content) or length > MAX_CHUNK_BYTES:
                    raise ValueError("no record starts here")
                wanted = chunks or opcode == Opcode.METADATA
                records = _parse(opcode, content[start:end]) if wanted else []
            except _DAMAGE:
                yield Unreadable()
                at = content.find(_ZSTD_MARK, at + _MARK_OFFSET + 1) - _MARK_OFFSET
            else:
                yield from records
                at = end


def is_finished(path: Path) -> bool:
    with path.open("rb") as file:
        size = file.seek(0, io.SEEK_END)
        file.seek(max(size - len(MAGIC), len(MAGIC)))
        return file.read() == MAGIC


def _parse(opcode: int, body: bytes) -> list[McapRecord]:
    stream = ReadDataStream(io.BytesIO(body))
    match opcode:
        case Opcode.CHUNK:
            chunk = Chunk.read(stream)
            framed = zstandard.frame_content_size(chunk.data) if chunk.compression == "zstd" else 0
            if max(chunk.uncompressed_size, framed) > MAX_CHUNK_BYTES:
                raise ValueError("too large for a chunk")
            return breakup_chunk(chunk, validate_crc=True)
        case Opcode.METADATA:
            return [Metadata.read(stream)]
        case Opcode.CHANNEL:
            return [Channel.read(stream)]
        case Opcode.MESSAGE:
            return [Message.read(stream, len(body))]
    return []
