"""What the commands that read flight logs share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lampyrid.errors import InputError, NoResultError
from lampyrid.tools.terminal import terminal

if TYPE_CHECKING:
    from lampyrid.localization.measurements.recording import Recording
    from lampyrid.tools.analysis.logs.flights import FlightLog

Logs = Annotated[
    Path, typer.Argument(metavar="LOGS", help="A log file, or a folder with the drones' logs.")
]
FlightNumber = Annotated[
    int | None,
    typer.Option("--flight", metavar="N", help="Which flight in the logs, counted from 1."),
]


def read_flight(logs: Path, number: int | None) -> "FlightLog":
    from lampyrid.tools.analysis.logs.flights import open_flight

    with terminal.status("Reading the logs"):
        flight, notes = open_flight(logs, number)
    for note in notes:
        terminal.print(note)
    return flight


def holds_logs(path: Path) -> bool:
    """And not a recording, whose odometry may be MCAP files too."""
    from lampyrid.formats.recordings import BEARINGS, ODOMETRY
    from lampyrid.tools.analysis.logs.archive import log_paths

    names = {member.name.lower() for member in path.iterdir()} if path.is_dir() else set()
    is_logs = path.suffix.lower() == ".mcap" or any(log_paths(path))
    return is_logs and not names & {ODOMETRY, BEARINGS}


def read_recording_or_logs(path: Path, number: int | None, topic: str | None = None) -> "Recording":
    from lampyrid.formats.recordings import BEARINGS, ODOMETRY, read_recording

    if not holds_logs(path):
        recording = read_recording(path, topic)
        if number is not None:
            raise InputError(f"--flight picks from logs, and {path} is a recording. Leave it out.")
        return recording
    if topic:
        raise InputError(
            f"--odometry-topic picks from a recording's ROS bags, and {path} is no recording. Give "
            f"a folder with {ODOMETRY}/<id>.mcap and {BEARINGS}."
        )
    return recording_of(read_flight(path, number), path)


def recording_of(flight: "FlightLog", path: Path) -> "Recording":
    from lampyrid.tools.analysis.logs.measurements import read_measurements

    recording = read_measurements(flight).recording()
    if len(recording.odometry) < 2:
        raise InputError(f"{path}: holds the odometry of one drone only. Add the others' logs.")
    if not len(recording.bearings.times):
        raise NoResultError(f"{path}: no drone ever saw another, so there is no common frame.")
    return recording
