"""`lampyrid run`."""

from pathlib import Path
from typing import Annotated

import typer

from lampyrid.tools.cli.options import Overrides


def run(
    service: Annotated[str, typer.Argument(help="Which service to be.")],
    config: Annotated[Path, typer.Option(help="This drone's configuration file.")],
    overrides: Overrides = None,
) -> None:
    """Run one onboard service until it is told to stop."""
    from lampyrid.services.process import run_service

    run_service(service, config, overrides or ())
