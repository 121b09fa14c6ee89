"""`lampyrid bench`."""

import importlib
import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer
from rich.table import Table

from lampyrid.errors import InputError, NoResultError
from lampyrid.tools.bench.figure import Figure
from lampyrid.tools.cli.options import make_folder, terminal

BENCHMARKS = ("localization", "planning", "motion", "mapping", "vision")


def bench(
    name: Annotated[str | None, typer.Argument(help=f"One of {', '.join(BENCHMARKS)}.")] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Run fewer trials.")] = False,
    out: Annotated[Path | None, typer.Option(help="Folder for the figures as JSON.")] = None,
) -> None:
    """Measure speed and accuracy on this machine. Run nothing else meanwhile."""
    if name is not None and name not in BENCHMARKS:
        raise InputError(f"There is no benchmark `{name}`. Choose from: {', '.join(BENCHMARKS)}.")
    if out:
        make_folder(out)
    missed: list[str] = []
    for benchmark in [name] if name else BENCHMARKS:
        with terminal.status(f"Running the {benchmark} benchmark"):
            figures = importlib.import_module(f"lampyrid.tools.bench.{benchmark}").run(quick)
        terminal.print(_table(benchmark, figures))
        if out:
            rows = [asdict(figure) for figure in figures]
            (out / f"{benchmark}.json").write_text(json.dumps(rows, indent=2) + "\n")
        missed += [figure.name for figure in figures if not figure.meets_target]
    if missed:
        raise NoResultError(f"Missed the target: {'; '.join(missed)}.")


def _table(title: str, figures: list[Figure]) -> Table:
    table = Table("Figure", "Measured", "Target", "", title=title)
    for figure in figures:
        limits = (("≤", figure.at_most), ("≥", figure.at_least))
        target = ", ".join(f"{sign} {limit:g}" for sign, limit in limits if limit is not None)
        verdict = "" if figure.meets_target else "missed"
        table.add_row(figure.name, f"{figure.value:.4g} {figure.unit}", target, verdict)
    return table
