"""`lampyrid run` and `lampyrid compile`."""

import compileall
import importlib
from pathlib import Path
from typing import Annotated

import typer

from lampyrid.tools.cli.options import Overrides, terminal

_ONBOARD_PACKAGES = ("lampyrid", "lampyrid.runtime", "lampyrid.drivers", "lampyrid.services")


def run(
    service: Annotated[str, typer.Argument(help="Which service to be.")],
    config: Annotated[Path, typer.Option(help="This drone's configuration file.")],
    overrides: Overrides = None,
) -> None:
    """Run one onboard service until it is told to stop."""
    from lampyrid.services.process import run_service

    run_service(service, config, overrides or ())


def compile_kernels() -> None:
    """Compile the planner and the mapper for this machine now, and not on their first start."""
    from lampyrid.mapping import Mapper, SwarmMap
    from lampyrid.planning.warm import warm_up

    with terminal.status("Compiling the planner and the mapper; only the first time takes long"):
        # An editable install has no bytecode until some process is allowed to write it.
        for package in _ONBOARD_PACKAGES:
            compileall.compile_dir(importlib.import_module(package).__path__[0], quiet=2)
        warm_up()
        Mapper.warm_up()
        SwarmMap.warm_up()
