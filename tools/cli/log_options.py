"""What the commands that read flight logs share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lampyrid.tools.cli.options import terminal

if TYPE_CHECKING:
    from lampyrid.tools.logs.flights import FlightLog

Logs = Annotated[
    Path, typer.Argument(metavar="LOGS", help="A log file, or a folder with the drones' logs.")
]
FlightNumber = Annotated[
    int | None,
    typer.Option("--flight", metavar="N", help="Which flight in the logs, counted from 1."),
]


def read_flight(logs: Path, number: int | None) -> "FlightLog":
    from lampyrid.tools.logs.flights import open_flight

    with terminal.status("Reading the logs"):
        flight, notes = open_flight(logs, number)
    for note in notes:
        terminal.print(note)
    return flight
