"""Finds the log files under a path, and sorts them by drone and power-up."""

import filecmp
import itertools
import math
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from lampyrid.errors import InputError
from lampyrid.runtime.log.layout import SUFFIX
from lampyrid.runtime.log.reader import Entry, LogFile, NotALogError, Wanted

MAX_FILES = 5000
"""Each is opened to read its origin, so a wrong folder is refused before that."""
MAX_TOTAL_BYTES = 50_000_000_000
"""Of those files, for the same reason."""
MAX_DEPTH = 4
"""Levels of folders searched, so that a home folder is not walked whole."""

_REMEDY = "Give a file that the recorder wrote, or a folder with such files in it."


@dataclass(eq=False)
class Boot:
    """What one drone logged between power-up and power-down, on one monotonic clock."""

    drone: int
    files: list[LogFile] = field(default_factory=list)

    def entries(
        self, wanted: Wanted, span_s: tuple[float, float] = (-math.inf, math.inf)
    ) -> Iterator[Entry]:
        """`span_s` only spares reading files, and needs an earlier pass through them all."""
        for file in self.files:
            if file.span_s[0] <= span_s[1] and span_s[0] <= file.span_s[1]:
                yield from file.entries(wanted)

    def flaws(self) -> Iterator[str]:
        """Of the files that have been read."""
        yield from (f"{file.path} {file.flaw}" for file in self.files if file.flaw)
        for before, after in itertools.pairwise(self.files):
            if after.origin.serial > before.origin.serial + 1:
                yield f"a file is missing between {before.path} and {after.path.name}"


@dataclass(frozen=True)
class Archive:
    path: Path
    boots: list[Boot]
    """By drone, and then oldest first."""
    skipped: list[str]


def open_archive(path: Path) -> Archive:
    if not path.exists():
        raise InputError(f"{path}: no such file or folder. {_REMEDY}")
    paths = list(itertools.islice(log_paths(path), MAX_FILES + 1)) if path.is_dir() else [path]
    if len(paths) > MAX_FILES or sum(it.stat().st_size for it in paths) > MAX_TOTAL_BYTES:
        raise InputError(
            f"{path}: more than the limit of {MAX_FILES} logs or {MAX_TOTAL_BYTES / 1e9:g} GB. "
            "Give a folder with fewer flights."
        )
    files, skipped = [], []
    for found in paths:
        try:
            files.append(LogFile(found))
        except NotALogError as error:
            skipped.append(str(error))
    if not files:
        raise InputError(
            f"{skipped[0] if skipped else f'{path}: holds no {SUFFIX} file.'} {_REMEDY}"
        )
    return Archive(path, _boots(files), skipped)


def log_paths(folder: Path) -> Iterator[Path]:
    for parent, folders, names in os.walk(folder, followlinks=True):
        deepest = len(Path(parent).relative_to(folder).parts) == MAX_DEPTH
        folders[:] = [] if deepest else sorted(name for name in folders if name[0] != ".")
        for name in sorted(names):
            if name.lower().endswith(SUFFIX) and name[0] != ".":
                yield Path(parent, name)


def _boots(files: Iterable[LogFile]) -> list[Boot]:
    boots: dict[tuple[int, str], Boot] = {}
    for file in sorted(files, key=lambda it: (it.origin.drone, it.origin.serial)):
        origin = file.origin
        boot = boots.setdefault((origin.drone, origin.boot), Boot(origin.drone))
        twin = next((it for it in boot.files if it.origin == origin), None)
        if twin is None:
            boot.files.append(file)
        elif not filecmp.cmp(twin.path, file.path, shallow=False):
            raise InputError(
                f"{twin.path} and {file.path} are copies of one log that differ. Keep one of "
                "them: the larger, if the other was copied while the drone still recorded."
            )
    for boot in boots.values():
        # Serials start again if the folder is emptied while the recorder is stopped.
        boot.files.sort(key=lambda it: it.origin.opened_s)
    return list(boots.values())
