"""The entry point: the list of commands, and the exit status of each kind of failure."""

import os
import sys

import typer

from lampyrid.errors import InputError, LampyridError
from lampyrid.tools.cli.bench import bench
from lampyrid.tools.cli.detect import detect
from lampyrid.tools.cli.localize import localize
from lampyrid.tools.cli.plan import plan
from lampyrid.tools.cli.run import compile_kernels, run
from lampyrid.tools.cli.sim import sim

BAD_INPUT, NO_RESULT = 2, 3

app = typer.Typer(
    help="Certified bearing-only localization and planning for drone swarms.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.callback()(lambda: None)
app.command()(detect)
app.command()(bench)
app.command()(localize)
app.command()(plan)
app.command()(sim)
app.command()(run)
app.command("compile")(compile_kernels)


def main() -> None:
    # The matrices are small: BLAS threads only spin, and take cores from the other services.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        app()
    except LampyridError as error:
        typer.echo(f"lampyrid: {error}", err=True)
        sys.exit(BAD_INPUT if isinstance(error, InputError) else NO_RESULT)
    except OSError as error:
        if error.filename is None:
            raise
        typer.echo(f"lampyrid: {error.filename}: {error.strerror}. Check the path.", err=True)
        sys.exit(BAD_INPUT)
