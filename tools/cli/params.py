"""`lampyrid params`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from lampyrid.errors import InputError
from lampyrid.tools.cli.options import Overrides
from lampyrid.tools.terminal import terminal

_MARK = "Written by `lampyrid params`"


class FirmwareName(StrEnum):
    PX4 = "px4"
    ARDUCOPTER = "arducopter"


def params(
    config: Annotated[Path, typer.Argument(help="A drone.toml, or its folder.")],
    firmware: Annotated[FirmwareName, typer.Option(help="What the autopilot runs.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The parameter file to write.")],
    overrides: Overrides = None,
) -> None:
    """Write the autopilot's parameters for a drone, for you to load with a ground station.

    PX4's file is for QGroundControl. ArduCopter's is for Mission Planner, or for QGroundControl if
    its name ends in .params.
    """
    from lampyrid.drivers.autopilot import parameter_file
    from lampyrid.drivers.autopilot.firmware import BY_NAME
    from lampyrid.drivers.autopilot.setup.settings import Demands, values_of
    from lampyrid.formats.text import read_bytes
    from lampyrid.runtime.config.drone import FILE_NAME, load_config

    drone = load_config(config / FILE_NAME if config.is_dir() else config, overrides or ())
    demands = Demands.of(drone.autopilot, drone.failsafe, drone.planner)
    settings = [it for it in BY_NAME[firmware].settings(demands) if it.value is not None]
    values = values_of(settings, every_name=True)
    source = "forwarded odometry" if demands.forwards_vision else "its own position"
    notes = [f"{_MARK} for drone {drone.id}, whose autopilot flies on {source}."]
    if any(setting.renamed for setting in settings):
        notes.append("A renamed parameter is here under both names. Skip those that are not found.")
    notes += ["", *(f"{it.name}: {it.reason}." for it in settings)]
    if firmware is FirmwareName.PX4 or out.suffix.lower() == ".params":
        station = "QGroundControl"
        text = parameter_file.for_qgroundcontrol(values, drone.autopilot.system_id or 1, notes)
    else:
        station, text = "Mission Planner", parameter_file.for_mission_planner(values, notes)
    earlier = read_bytes(out, parameter_file.MAX_BYTES) if out.is_file() else b""
    if earlier and not earlier.startswith(f"# {_MARK}".encode()):
        raise InputError(f"{out} is not from `lampyrid params`. Give --out another name.")
    out.parent.mkdir(parents=True, exist_ok=True)
    out.write_text(text)
    terminal.print(
        f"Wrote {len(settings)} parameters to {out}. Read it, load it with {station}, and reboot "
        "the autopilot."
    )
    if BY_NAME[firmware].needs_origin and demands.forwards_vision and not drone.autopilot.origin:
        terminal.print("With no GPS, ArduCopter also needs `autopilot.origin` in the drone's file.")
