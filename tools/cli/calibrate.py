"""`lampyrid calibrate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import msgspec
import typer

from lampyrid.errors import InputError, NoResultError
from lampyrid.formats.toml import convert_settings
from lampyrid.settings.localization import PRESETS, EstimatorSettings, Preset
from lampyrid.tools.cli.log_options import (
    FlightNumber,
    holds_logs,
    read_flight,
    read_recording_or_logs,
    recording_of,
)
from lampyrid.tools.cli.options import Overrides
from lampyrid.tools.terminal import terminal

if TYPE_CHECKING:
    from lampyrid.tools.analysis.logs.flights import FlightLog

MAX_FLIGHTS = 5
"""The newest are used. More would take long, and the hardware may have shifted since."""


def calibrate(
    logs: Annotated[
        Path,
        typer.Argument(metavar="LOGS", help="A folder with the drones' logs, or a recording."),
    ],
    flight: FlightNumber = None,
    preset: Annotated[
        Preset | None, typer.Option(help="The noise model, in place of the one that was flown.")
    ] = None,
    overrides: Overrides = None,
) -> None:
    """Print the errors of each drone's cameras, timing and odometry, and how to correct them."""
    from lampyrid.localization.faults import explain
    from lampyrid.localization.survey import survey
    from lampyrid.tools.analysis.logs.mountings import drone_files, estimator_settings
    from lampyrid.tools.analysis.report.calibration import calibration_lines

    if holds_logs(logs):
        *earlier, last = [read_flight(logs, flight)] if flight is not None else _alike_flights(logs)
        recordings, files = [recording_of(last, logs)], drone_files(last)
        for each in earlier:
            try:
                recordings.insert(0, recording_of(each, logs))
            except (InputError, NoResultError):
                terminal.print("An earlier flight has no bearings between drones, and is left out.")
        settings = PRESETS[preset] if preset else estimator_settings(last)
    else:
        recordings, files = [read_recording_or_logs(logs, flight)], {}
        settings = PRESETS[preset or "drone"]
    keys = [override.removeprefix("estimator.") for override in overrides or ()]
    settings = convert_settings(
        msgspec.to_builtins(settings), EstimatorSettings, "The settings", keys
    )
    with terminal.status("Calibrating"):
        found = survey(recordings, settings)
    if not found.calibration:
        raise NoResultError(
            f"No drone was ever placed. {explain({}, found.misfits) or found.reason}"
        )

    typer.echo(
        f"# From {len(recordings)} flight{'s' * (len(recordings) > 1)}. Each ± is one sigma."
    )
    for drone, calibration in found.calibration.items():
        misfits = [misfit for misfit in found.misfits if misfit.robot == drone]
        typer.echo(
            "\n" + "\n".join(calibration_lines(drone, calibration, misfits, files.get(drone)))
        )
        if files and drone not in files:
            typer.echo("#   Add its own log, to get the lines for its file.")
    if never := sorted(recordings[-1].odometry.keys() - found.calibration.keys()):
        reason = explain({}, [it for it in found.misfits if it.robot in never]) or found.reason
        typer.echo(f"\n# Never placed: {', '.join(map(str, never))}. {reason}")


def _alike_flights(logs: Path) -> list["FlightLog"]:
    """The last flight, after those just before it that were flown with the same files."""
    from lampyrid.tools.analysis.logs.archive import open_archive
    from lampyrid.tools.analysis.logs.flights import list_flights
    from lampyrid.tools.analysis.logs.mountings import drone_files

    with terminal.status("Reading the logs"):
        archive = open_archive(logs)
        flights = list_flights(archive)[-MAX_FLIGHTS:]
    for reason in archive.skipped:
        terminal.print(f"Skipped {reason}")
    files = [drone_files(flight) for flight in flights]
    changes = [place for place, it in enumerate(files) if it != files[-1]]
    return flights[max(changes, default=-1) + 1 :]
