"""Writing files on a machine whose power may be cut at any moment."""

import os
from itertools import count
from pathlib import Path

PRIVATE = 0o600
"""Only its owner may read the file, as befits a key."""
PUBLIC = 0o644
"""Anyone may read it, so the services' user can."""


def write_file(path: Path, content: bytes, mode: int = PUBLIC) -> None:
    """The file is whole or as it was, and never for a moment more readable than `mode`."""
    draft = path.with_name(f".{path.name}.new")
    draft.unlink(missing_ok=True)
    with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
        os.fchmod(file.fileno(), mode)
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)


def keep_copy(path: Path, replacement: bytes, mode: int = PUBLIC) -> Path | None:
    """Saves a file that is about to change as NAME.1, NAME.2 and so on, and returns the copy."""
    if not path.exists() or (content := path.read_bytes()) == replacement:
        return None
    names = (path.with_name(f"{path.name}.{number}") for number in count(1))
    copy = next(name for name in names if not name.exists())
    write_file(copy, content, mode)
    return copy
