"""`lampyrid fuse`."""

from pathlib import Path
from typing import Annotated

import typer

from lampyrid.errors import InputError
from lampyrid.tools.cli.log_options import FlightNumber, read_flight
from lampyrid.tools.cli.options import make_folder
from lampyrid.tools.terminal import terminal

DEFAULT_NAME = "fused.pcd"


def fuse(
    source: Annotated[
        Path,
        typer.Argument(metavar="LOGS", help="Flight logs, or with CLOUDS the --out of `localize`."),
    ],
    out: Annotated[
        Path, typer.Option(help=f"A .pcd, .ply or .xyz file, or a folder for {DEFAULT_NAME}.")
    ],
    clouds: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[CLOUDS]...",
            help="Your own clouds, each in its robot's odometry frame: ID=FILE, ID=FILE@TIME, a "
            "file named like 3.pcd, or a folder of those.",
        ),
    ] = None,
    voxel: Annotated[
        float, typer.Option(metavar="METRES", help="One point to a cube of this side; 0 keeps all.")
    ] = 0.05,
    ground: Annotated[bool, typer.Option(help="Keep the ground, or leave it out.")] = True,
    flight: FlightNumber = None,
) -> None:
    """Merge the drones' maps into one point cloud in the common frame, with a picture."""
    from lampyrid.formats.estimates import ESTIMATES
    from lampyrid.tools.analysis.fusion import files, from_clouds, from_logs
    from lampyrid.tools.analysis.logs.measurements import read_measurements
    from lampyrid.tools.analysis.logs.placements import Placements

    if voxel and not 0.001 <= voxel <= 100:
        raise InputError(f"--voxel {voxel:g}: give metres from 0.001 to 100, or 0.")
    if out.is_dir() or not out.suffix:
        out /= DEFAULT_NAME
    files.check_suffix(out)
    if clouds:
        if flight is not None:
            raise InputError("--flight picks from logs. With your own clouds, leave it out.")
        sources = from_clouds.parse_sources(clouds)
        if out.exists() and any(it.path.exists() and out.samefile(it.path) for it in sources):
            raise InputError(f"{out}: the result would replace this cloud. Give another --out.")
        cloud = from_clouds.fuse_clouds(source, sources)
    elif (source / ESTIMATES).exists():
        raise InputError(f"{source} is a result of `localize`. Name the clouds too, as ID=FILE.")
    else:
        log = read_flight(source, flight)
        with terminal.status("Merging the maps"):
            cloud = from_logs.fuse_flight(log, Placements(log, read_measurements(log)))
    make_folder(out.parent)
    count = files.write_fused(out, cloud if ground else cloud.without_ground(), voxel)
    for note in cloud.notes:
        terminal.print(note)
    terminal.print(
        f"Wrote {count:,} points of drones {', '.join(map(str, cloud.parts))} to {out}, "
        f"and a picture to {files.picture_path(out)}."
    )
