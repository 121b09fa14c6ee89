"""Reads one log file, and notes what is wrong with it."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import msgspec
from mcap import records

from lampyrid.errors import InputError
from lampyrid.runtime import wire
from lampyrid.runtime.config.recorder import MAX_FILE_MB
from lampyrid.runtime.log.layout import FORMAT, METADATA_NAME, SEAL_CHANNEL, Origin, Seal
from lampyrid.runtime.log.records import MAGIC, Unreadable, is_finished, read_records
from lampyrid.runtime.log.versions import decode_logged
from lampyrid.runtime.messages.base import Message
from lampyrid.runtime.topics import TOPIC_NAMED, Topic

MAX_FILE_BYTES = 2 * MAX_FILE_MB * 1_000_000
"""Twice the largest `recorder.file_mb`, since a file may overshoot it."""

DAMAGED = "is damaged, and some of its messages can't be read"
ALTERED = "was changed after it was written"

Wanted = Callable[[str, Topic], bool]
"""Picks channels by publisher and topic."""


class NotALogError(InputError):
    """The file is something else, or was cut before it could say whose log it is."""


class Entry(NamedTuple):
    publisher: str
    header: wire.Header
    message: Message


class LogFile:
    """`flaw` and `span_s` are known once the file has been read through. A cut is no flaw."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.origin = _read_origin(path)
        self.is_cut = not is_finished(path)
        self.flaw = ""
        self.span_s = (self.origin.opened_s, self.origin.opened_s)

    def entries(self, wanted: Wanted) -> Iterator[Entry]:
        """Each publisher's messages come in the order in which it sent them."""
        picked: dict[bytes, tuple[str, Topic] | None] = {}
        for channel, data in self.packets():
            if channel not in picked:
                publisher, _, name = channel.decode().partition("/")
                topic = TOPIC_NAMED.get(name)
                picked[channel] = (publisher, topic) if topic and wanted(publisher, topic) else None
            if source := picked[channel]:
                try:
                    yield Entry(source[0], *decode_logged(source[1], data))
                except wire.RejectedError:
                    self.flaw = self.flaw or f"holds a malformed `{source[1].name}` message"
                except InputError as error:
                    raise InputError(f"{self.path}: {error}.") from None

    def packets(self) -> Iterator[tuple[bytes, bytes]]:
        """Each message's channel and bytes."""
        channels: dict[int, bytes] = {}
        seal, sealed, skipped = Seal(), True, False
        for record in read_records(self.path):
            if isinstance(record, records.Message):
                channel = channels.get(record.channel_id)
                if skipped or channel is None:
                    self.flaw = self.flaw or DAMAGED
                sealed = channel == SEAL_CHANNEL
                if sealed:
                    self.span_s = self.span_s[0], record.log_time / 1e9
                    if record.data != msgspec.msgpack.encode(seal):
                        self.flaw = self.flaw or ALTERED
                elif channel:
                    seal.add(channel, record.data)
                    yield channel, record.data
            elif isinstance(record, records.Channel):
                channels[record.id] = record.topic.encode()
            elif isinstance(record, Unreadable):
                skipped = True
        if not self.is_cut and (skipped or not sealed):
            self.flaw = self.flaw or (DAMAGED if skipped else ALTERED)


def _read_origin(path: Path) -> Origin:
    if path.stat().st_size > MAX_FILE_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_FILE_BYTES / 1e9:g} GB for a log.")
    start = b""
    if path.is_file():
        with path.open("rb") as file:
            start = file.read(len(MAGIC))
    if start != MAGIC:
        what = "empty" if MAGIC.startswith(start.rstrip(b"\0")) else "not an MCAP file"
        raise NotALogError(f"{path}: {what}.")
    for record in read_records(path, chunks=False):
        if isinstance(record, records.Metadata) and record.name == METADATA_NAME:
            version = record.metadata.get("format", "")
            if version.isdecimal() and int(version) > FORMAT:
                raise InputError(
                    f"{path}: its format is version {version}, and this release reads up to "
                    f"{FORMAT}. Upgrade Lampyrid."
                )
            try:
                return msgspec.convert(record.metadata, Origin, strict=False)
            except msgspec.ValidationError:
                break
    what = "not written by Lampyrid's recorder" if is_finished(path) else "cut before any message"
    raise NotALogError(f"{path}: {what}.")
