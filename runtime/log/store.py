"""A drone's folder of log files, kept within its quota."""

import errno
import re
import shutil
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from msgspec.structs import replace

from lampyrid.runtime.config.recorder import RecorderConfig
from lampyrid.runtime.log.layout import SUFFIX, Origin
from lampyrid.runtime.log.writer import Heard, LogWriter

_MB = 1_000_000  # Bytes, as the settings count them.
_INDEX_BYTES_PER_BATCH = 500  # Added when the file is finished.
_OVERHEAD_BYTES_PER_MESSAGE = 50  # MCAP's record and its index entry take 47.


class LogStore:
    """It deletes no file but those that bear this drone's names, oldest first."""

    def __init__(
        self,
        folder: Path,
        config: RecorderConfig,
        origin: Origin,
        wall_clock: Callable[[], float],
        *,
        durable: bool = True,
        free_space: Callable[[Path], int] = lambda folder: shutil.disk_usage(folder).free,
    ) -> None:
        self.folder = folder
        self.free_bytes = 0
        self._config = config
        self._origin = origin
        self._wall_clock = wall_clock
        self._durable = durable
        self._free_space = free_space
        self._writer: LogWriter | None = None
        self._writer_bytes = self._index_bytes = self._serial = 0
        self._older: dict[Path, int] = {}

    @property
    def stored_bytes(self) -> int:
        return self._writer_bytes + sum(self._older.values())

    def write(self, now: float, batch: Sequence[Heard]) -> None:
        """Raises `OSError` if the batch is lost. The next call tries again."""
        try:
            if self._writer and not self._writer.path.exists():
                self._abandon()
            if self._writer_bytes >= self._config.file_mb * _MB:
                self.close()
            if self._writer is None:
                self._survey()
            at_most = sum(len(packet) + _OVERHEAD_BYTES_PER_MESSAGE for _, packet in batch)
            self._make_room(at_most + 2 * len(self._origin.config) + _INDEX_BYTES_PER_BATCH)
            self._writer = self._writer or self._open(now)
            self._writer.write(now, batch)
        except OSError:
            self._abandon()
            raise
        self._index_bytes += _INDEX_BYTES_PER_BATCH
        self._writer_bytes = self._writer.size + self._index_bytes

    def close(self) -> None:
        if self._writer:
            with suppress(OSError):
                self._writer.finish()
        self._abandon()

    def _abandon(self) -> None:
        if self._writer:
            self._writer.abandon()
            if not self._writer_bytes:  # A full disk must not gather an empty file for each try.
                with suppress(OSError):
                    self._writer.path.unlink()
        self._writer, self._writer_bytes, self._index_bytes = None, 0, 0

    def _survey(self) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        pattern = re.compile(rf"drone{self._origin.drone}-(\d{{6,12}}){re.escape(SUFFIX)}")
        matches = ((pattern.fullmatch(path.name), path) for path in self.folder.iterdir())
        own = sorted((int(match[1]), path) for match, path in matches if match)
        self._older = {path: path.lstat().st_size for _, path in own}
        self._serial = max([self._serial, *(serial for serial, _ in own)])

    def _open(self, now: float) -> LogWriter:
        self._serial += 1
        origin = replace(self._origin, serial=self._serial, opened_s=now, wall_s=self._wall_clock())
        path = self.folder / f"drone{origin.drone}-{origin.serial:06d}{SUFFIX}"
        return LogWriter(path, origin, durable=self._durable)

    def _make_room(self, needed: int) -> None:
        if self._excess(needed) > 0:
            self._older = {path: size for path, size in self._older.items() if path.exists()}
        excess = self._excess(needed)
        # Whatever else fills the disk must not cost old flights for nothing.
        if excess > sum(self._older.values()):
            if self._writer:
                self._writer.finish()
            raise OSError(errno.ENOSPC, "no room within `quota_mb` and `keep_free_mb`")
        while excess > 0:
            oldest = next(iter(self._older))
            oldest.unlink(missing_ok=True)
            excess -= self._older.pop(oldest)

    def _excess(self, needed: int) -> float:
        self.free_bytes = self._free_space(self.folder)
        return needed + max(
            self.stored_bytes - self._config.quota_mb * _MB,
            self._config.keep_free_mb * _MB + self._index_bytes - self.free_bytes,
        )
