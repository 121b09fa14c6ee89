"""`lampyrid console`."""

from pathlib import Path
from typing import Annotated

import typer

from lampyrid.tools.cli.operate import GroundFile, until_interrupted


def console(
    config: GroundFile = Path(),
    port: Annotated[
        int, typer.Option(min=0, max=65535, show_default="any free one", help="On 127.0.0.1.")
    ] = 0,
) -> None:
    """Serve a live page that shows the swarm and commands it."""
    from lampyrid.tools.ground.console import dashboard
    from lampyrid.tools.ground.console.server import ConsoleServer
    from lampyrid.tools.ground.operate.config import find_ground
    from lampyrid.tools.ground.operate.station import Station

    ground = find_ground(config)
    with (
        until_interrupted(),
        Station(ground, dashboard.HEARS) as station,
        ConsoleServer(ground.fleet.ids, port) as server,
    ):
        typer.echo(f"Open {server.url}")
        typer.echo("Whoever has that address can fly the swarm from this machine. Ctrl-C stops.")
        while True:
            server.exchange(station)
