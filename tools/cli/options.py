"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from lampyrid.errors import InputError

OutFolder = Annotated[Path, typer.Option("--out", help="Folder for the results.")]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="TABLE.KEY=VALUE", help="Override a setting. May be repeated."),
]


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}. Give --out a writable folder.") from None
