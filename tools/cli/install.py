"""`lampyrid install`."""

import os
import sys
import sysconfig
from pathlib import Path
from typing import Annotated

import typer

from lampyrid.errors import InputError
from lampyrid.tools.terminal import terminal


def install(
    source: Annotated[
        Path, typer.Argument(metavar="FOLDER", help="This drone's folder from `init`, or its file.")
    ],
    root: Annotated[
        Path | None,
        typer.Option(
            help="Write below this folder and change nothing else: a dry run, or an image."
        ),
    ] = None,
    program: Annotated[
        Path | None, typer.Option(help="The command's path on the drone, if not this one's.")
    ] = None,
) -> None:
    """Put a drone's configuration and the systemd units in place."""
    from lampyrid.runtime.config.drone import FILE_NAME
    from lampyrid.tools.deploy.install import activate, out_of_reach, plan_install, write_install
    from lampyrid.tools.deploy.units import TARGET

    config_file = source / FILE_NAME if source.is_dir() else source
    if not config_file.exists() and (drones := sorted(source.glob(f"*/{FILE_NAME}"))):
        raise InputError(
            f"{source} is a whole fleet. Give one drone's, such as {drones[0].parent}."
        )
    command = (program or _this_command()).absolute()
    files = plan_install(config_file, command, root or Path("/"))
    trouble = "" if program else out_of_reach(command)
    advice = "Install Lampyrid in /opt/lampyrid, with the system's Python."
    if root is None and os.geteuid() != 0:
        raise InputError("Only root can install. Use sudo, or --root FOLDER for a dry run.")
    if root is None and trouble:
        raise InputError(f"{trouble}. {advice}")
    copies = write_install(files, root or Path("/"))
    for file in files:
        terminal.print(str((root or Path("/")) / file.path.relative_to("/")))
    for copy in copies:
        terminal.print(f"Kept the earlier {copy.stem} as {copy}.")
    if root is not None:
        terminal.print(f"\nWritten below {root}. The running system is unchanged.")
        if trouble:
            terminal.print(f"A real install would stop: {trouble}. {advice}")
        return
    activate()
    terminal.print(
        "\nThe services start at every boot. To start them now, with the drone on the ground:\n"
        f"  sudo systemctl restart {TARGET}\n  sudo lampyrid doctor"
    )


def _this_command() -> Path:
    called = Path(sys.argv[0])
    is_script = called.name == "lampyrid" and called.is_file()
    return called.resolve() if is_script else Path(sysconfig.get_path("scripts")) / "lampyrid"
