"""`lampyrid doctor`."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer
from rich.text import Text

from lampyrid.errors import InputError, NoResultError
from lampyrid.tools.terminal import terminal

_STYLES = {"ok": "green", "warn": "yellow", "FAIL": "bold red", "?": "dim"}


def doctor(
    target: Annotated[
        Path | None,
        typer.Argument(
            metavar="[PATH]",
            help="A drone's file or folder, or a fleet's folder. By default, what is installed.",
        ),
    ] = None,
    config: Annotated[Path | None, typer.Option(help="The same as PATH.")] = None,
    seconds: Annotated[float, typer.Option(help="How long to listen to the services.")] = 3.0,
    as_json: Annotated[bool, typer.Option("--json", help="Print the findings as JSON.")] = False,
) -> None:
    """Check a drone before flight, or a fleet's files, and say how to mend each failure."""
    from lampyrid.runtime.config.drone import FILE_NAME, INSTALLED
    from lampyrid.tools.deploy.doctor.checkup import check_drone
    from lampyrid.tools.deploy.doctor.finding import Verdict
    from lampyrid.tools.deploy.doctor.fleet import check_fleet

    # The slowest service reports every 2 s.
    if not 2.5 <= seconds <= 600:
        raise InputError(f"--seconds is {seconds:g}. Give from 2.5 to 600.")
    path = target or config or INSTALLED
    if path is INSTALLED and not path.exists():
        raise InputError(f"There is no {path}. Run `lampyrid install`, or name a file or folder.")
    if path.is_dir() and (path / FILE_NAME).exists():
        path /= FILE_NAME
    findings = list(check_fleet(path) if path.is_dir() else check_drone(path, seconds))
    if as_json:
        typer.echo(json.dumps([asdict(finding) for finding in findings], indent=2))
    else:
        width = max(len(finding.subject) for finding in findings)
        for finding in findings:
            mark = Text(f"{finding.verdict:4}", _STYLES[finding.verdict])
            terminal.print(mark + Text(f"  {finding.subject:{width}}  {finding.text}"))
            if finding.remedy:
                terminal.print(f"{'':{width + 8}}-> {finding.remedy}")
    if failed := dict.fromkeys(it.subject for it in findings if it.verdict is Verdict.FAIL):
        raise NoResultError(f"Not ready to fly. Mend: {', '.join(failed)}.")
