"""`lampyrid run`."""

import logging
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from lampyrid.errors import InputError
from lampyrid.tools.cli.options import Overrides, terminal


def run(
    service: Annotated[str, typer.Argument(help="Which service to be.")],
    config: Annotated[Path, typer.Option(help="This drone's configuration file.")],
    overrides: Overrides = None,
) -> None:
    """Run one onboard service until it is told to stop."""
    from lampyrid.runtime.bus import Publisher
    from lampyrid.runtime.config.drone import load_config
    from lampyrid.runtime.runner import serve
    from lampyrid.services.table import SERVICE_NAMED

    entry = SERVICE_NAMED.get(service)
    if entry is None:
        raise InputError(
            f"There is no service `{service}`. Choose from: {', '.join(SERVICE_NAMED)}."
        )
    settings = load_config(config, overrides or ())
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    run_dir = Path(settings.run_dir)
    # The publisher comes first, so that a second copy stops before it touches any device.
    with closing(Publisher(run_dir, service)) as outbox, closing(entry.create(settings)) as worker:
        serve(worker, service, entry.hears, outbox, run_dir)


def compile_kernels() -> None:
    """Compile the planner and the mapper for this machine now, and not on their first start."""
    from lampyrid.mapping import Mapper, SwarmMap
    from lampyrid.planning.warm import warm_up

    with terminal.status("Compiling the planner and the mapper; only the first time takes long"):
        warm_up()
        Mapper.warm_up()
        SwarmMap.warm_up()
