"""Lets a command replace its own earlier results in a folder, and nobody else's files."""

from collections.abc import Callable, Iterable
from pathlib import Path

from lampyrid.errors import InputError


def claim(
    folder: Path, command: str, parts: Iterable[object], patterns_of: Callable[[str], Iterable[str]]
) -> None:
    """Clears away the command's last results, and notes that it will now write `parts`.

    A part is a word or a drone's id, and `patterns_of` gives its files.
    """
    note, names = folder / f".lampyrid-{command}", list(map(str, parts))

    def files_of(names: Iterable[str]) -> set[Path]:
        patterns = (pattern for name in names if name.isalnum() for pattern in patterns_of(name))
        return {path for pattern in patterns for path in folder.glob(pattern)}

    earlier = files_of(note.read_text(errors="replace").split() if note.exists() else ())
    if foreign := files_of(names) - earlier:
        raise InputError(
            f"{min(foreign)} is not from an earlier {command}, and would be overwritten. "
            "Give --out another folder."
        )
    for path in earlier:
        path.unlink()
    note.write_text(" ".join(names) + "\n")
