"""`lampyrid init`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from lampyrid.errors import InputError
from lampyrid.tools.cli.options import Overrides
from lampyrid.tools.terminal import terminal


def init(
    folder: Annotated[Path, typer.Argument(help="Gets a folder for each machine.")],
    ground: Annotated[
        str, typer.Option(metavar="ADDRESS", help="The ground station's IP address, or IP:PORT.")
    ],
    drones: Annotated[
        list[str],
        typer.Option(
            "--drone", metavar="[ID=]ADDRESS", help="Once for each drone. Ids count from 1."
        ),
    ],
    like: Annotated[
        Path | None, typer.Option(help="A drone.toml whose settings the new drones start with.")
    ] = None,
    update: Annotated[
        bool, typer.Option("--update", help="Change a fleet, and keep its keys and settings.")
    ] = False,
    overrides: Overrides = None,
) -> None:
    """Write the configuration and the key of every machine in a fleet.

    \b
    lampyrid init fleet --ground 192.168.8.10 --drone 192.168.8.11 --drone 192.168.8.12
    """
    from lampyrid.tools.deploy.fleet import config_file, draft_fleet, parse_addresses, write_machine

    addresses = parse_addresses(ground, drones)
    earlier = {*folder.glob("ground/ground.toml"), *folder.glob("drone-*/drone.toml")}
    if earlier and not update:
        raise InputError(f"{folder} already holds a fleet. Add --update, or name another folder.")
    if update and not earlier:
        raise InputError(f"{folder} holds no fleet to update. Check the path.")
    machines = draft_fleet(folder, addresses, like, overrides or ())
    for machine, address in zip(machines, addresses.values(), strict=True):
        copy = write_machine(machine)
        note = "new key" if machine.is_new else f"was {copy.name}" if copy else "unchanged"
        terminal.print(f"{machine.config_file}  {address}  ({note})")
    for path in sorted(earlier - {machine.config_file for machine in machines}):
        terminal.print(f"{path.parent} is no longer in the fleet. Move it out of {folder}.")
    first = config_file(Path(), min(node for node in addresses if node)).parent
    terminal.print(
        "\nDescribe each drone's devices in its drone.toml, and check the files with\n"
        f"  lampyrid doctor {shlex.quote(str(folder))}\n"
        "Then copy each drone its own folder, and run there\n"
        f"  sudo lampyrid install {first}"
    )
