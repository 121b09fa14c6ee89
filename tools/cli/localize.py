"""`lampyrid localize`."""

from collections import Counter
from pathlib import Path
from typing import Annotated

import msgspec
import typer
from rich.progress import track

from lampyrid.errors import InputError, NoResultError
from lampyrid.formats.toml import convert_settings
from lampyrid.settings import Frames
from lampyrid.settings.localization import PRESETS, EstimatorSettings, Method, Preset
from lampyrid.tools.cli.log_options import FlightNumber, read_recording_or_logs
from lampyrid.tools.cli.options import OutFolder, Overrides, make_folder
from lampyrid.tools.terminal import terminal


def localize(
    folder: Annotated[
        Path,
        typer.Argument(
            metavar="RECORDING",
            help="Folder with odometry/<id>.tum (or ROS bags) and bearings.csv, or flight logs.",
        ),
    ],
    out: OutFolder,
    frames: Annotated[
        Frames, typer.Option(help="`yaw` if every odometry frame has z up, or else `full`.")
    ] = "yaw",
    method: Annotated[Method, typer.Option(help="The others are baselines.")] = "default",
    preset: Annotated[Preset, typer.Option(help="The noise model.")] = "drone",
    flight: FlightNumber = None,
    overrides: Overrides = None,
    odometry_topic: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="Which topic of the ROS bags: /odom, /uav{id}/odom or /tf:odom.base_link.",
        ),
    ] = None,
) -> None:
    """Recover a swarm's poses in one frame from its recorded bearings and odometry."""
    from lampyrid.formats.estimates import (
        CALIBRATION,
        ESTIMATES,
        earlier_robots,
        estimate_line,
        write_calibration,
        write_localization,
    )
    from lampyrid.formats.recordings import ODOMETRY, TRUTH
    from lampyrid.localization.batch import Playback

    tables = msgspec.to_builtins(PRESETS[preset]) | {"frames": frames, "method": method}
    keys = [override.removeprefix("estimator.") for override in overrides or ()]
    settings = convert_settings(tables, EstimatorSettings, f"The {preset} preset", keys)
    recording = read_recording_or_logs(folder, flight, odometry_topic)
    playback = Playback(*recording, settings)
    make_folder(out)
    sources = (path for path in folder.glob("*") if path.name.lower() in (ODOMETRY, TRUTH))
    if any(source.exists() and out.samefile(source) for source in sources):
        raise InputError(f"{out}: the results would replace the recording. Give another --out.")
    earlier = earlier_robots(out)
    names = [f"{robot}.tum" for robot in sorted(recording.odometry.keys() - earlier)]
    for name in names if earlier else [*names, CALIBRATION]:
        if (path := out / name).exists():
            raise InputError(f"{path} is not from an earlier `localize`. Give another --out.")

    lines, statuses, reasons = [], Counter[str](), Counter[str]()
    quiet = not terminal.is_terminal
    for estimate in track(playback, "Localizing", console=terminal, transient=True, disable=quiet):
        lines.append(estimate_line(estimate))
        statuses[estimate.status] += 1
        reasons[estimate.reason] += bool(estimate.unplaced)
    tracks = playback.tracks()
    write_localization(out, lines, tracks)
    write_calibration(out, estimate.calibration)

    commonest = max(reversed(reasons), key=reasons.__getitem__)
    if statuses.keys() == {"refused"}:
        raise NoResultError(f"No usable estimate. {commonest} See {out / ESTIMATES}.")
    counts = ", ".join(f"{count} {status}" for status, count in statuses.most_common())
    terminal.print(f"{len(lines)} updates: {counts}. Poses written to {out}.")
    if never := [str(robot) for robot, poses in tracks.items() if not len(poses.times)]:
        terminal.print(f"Never placed: {', '.join(never)}. {commonest}")
