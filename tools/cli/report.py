"""`lampyrid report`."""

from pathlib import Path
from typing import Annotated

import typer

from lampyrid.errors import InputError
from lampyrid.tools.cli.log_options import FlightNumber, Logs, read_flight
from lampyrid.tools.cli.options import make_folder
from lampyrid.tools.terminal import terminal

DEFAULT_NAME = "report.html"


def report(
    logs: Logs,
    out: Annotated[Path, typer.Option(help=f"An .html file, or a folder for {DEFAULT_NAME}.")],
    flight: FlightNumber = None,
) -> None:
    """Make a web page of a flight from its logs: paths, map, certificate and events."""
    from lampyrid.tools.analysis.logs.page import view_of
    from lampyrid.tools.analysis.report.flight_page import write_page

    if out.suffix.lower() not in (".html", ".htm"):
        if out.is_file():
            raise InputError(f"{out}: give --out an .html file or a folder.")
        out /= DEFAULT_NAME
    log = read_flight(logs, flight)
    make_folder(out.parent)
    with terminal.status("Drawing the flight"):
        name = str(logs).encode(errors="replace").decode()
        view = view_of(log, name if flight is None else f"{name}, flight {flight}")
        write_page(out, view)
    for label, value in (*view.figures.items(), ("Report", out)):
        terminal.print(f"{label:>24}  {value}")
    terminal.print(f"\n{view.verdict}")
