"""`lampyrid replay`."""

import json
import math
import statistics
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lampyrid.errors import InputError, NoResultError
from lampyrid.tools.cli.log_options import FlightNumber, Logs, read_flight
from lampyrid.tools.cli.options import Overrides, make_folder
from lampyrid.tools.terminal import terminal

if TYPE_CHECKING:
    from lampyrid.tools.analysis.logs.comparison import Comparison

COMPARISONS = "replay.jsonl"


def replay(
    logs: Logs,
    check: Annotated[
        bool, typer.Option("--check", help="Exit with 3 unless all is as it was in flight.")
    ] = False,
    tolerance: Annotated[
        float, typer.Option(metavar="METRES", help="Let answers of the same status differ so much.")
    ] = 0.0,
    flight: FlightNumber = None,
    out: Annotated[Path | None, typer.Option(help=f"Folder for {COMPARISONS}.")] = None,
    overrides: Overrides = None,
) -> None:
    """Run the estimator and the planner again on a flight's logs, and compare."""
    from lampyrid.runtime.log.layout import software
    from lampyrid.tools.analysis.logs.archive import open_archive
    from lampyrid.tools.analysis.logs.coverage import unlogged_hosts
    from lampyrid.tools.analysis.logs.replay import replay as replay_boots

    if not 0 <= tolerance < math.inf:
        raise InputError(f"--tolerance {tolerance:g}: give metres, zero or more.")
    if flight is None:
        archive = open_archive(logs)
        boots = archive.boots
        for reason in archive.skipped:
            terminal.print(f"Skipped {reason}")
    else:
        boots = list(read_flight(logs, flight).clocks)
    if out:
        make_folder(out)
    started = time.monotonic()
    with terminal.status("Replaying"):
        findings = replay_boots(boots, overrides or ())
        unlogged = list(unlogged_hosts(boots))
    took_s, comparisons = time.monotonic() - started, findings.comparisons
    # One drone's log is judged by itself, since a fallen host's may never be found.
    alone = len({boot.drone for boot in boots}) == 1
    problems = findings.problems + ([] if alone else unlogged)

    for file in (file for boot in boots for file in boot.files if file.is_cut):
        terminal.print(f"{file.path} was cut short, and is read up to the cut.")
    for sentence in findings.problems + unlogged:
        terminal.print(f"Mind that {sentence}.")
    if not comparisons:
        because = f": {problems[0]}" if problems else ". Only a host makes them: add its log"
        raise NoResultError(f"{logs} holds no estimate or plan to replay{because}.")
    if out:
        lines = (json.dumps(asdict(comparison)) + "\n" for comparison in comparisons)
        (out / COMPARISONS).write_text("".join(lines), encoding="utf-8")
    terminal.print(f"Replayed {findings.flown_s:.1f} s of flight in {took_s:.1f} s.")
    for kind in dict.fromkeys(comparison.kind for comparison in comparisons):
        terminal.print(_summary(kind, [it for it in comparisons if it.kind == kind]))

    differing = [comparison for comparison in comparisons if not comparison.agrees(tolerance)]
    if differing:
        problems.append(differing[0].describe())
        terminal.print(f"The first difference: {problems[-1]}.")
        for other in sorted(findings.software - {software()}):
            terminal.print(f"The flight ran on {other}; this is {software()}. See --tolerance.")
    if check and problems:
        raise NoResultError(f"The check failed: {problems[0]}.")
    if not problems:
        within = f", to within {tolerance:g} m" if tolerance else ""
        terminal.print(f"The estimates and plans are those of the flight{within}.")


def _summary(kind: str, comparisons: Sequence["Comparison"]) -> str:
    differing = [comparison for comparison in comparisons if not comparison.identical]
    line = (
        f"{kind.capitalize()}s: {len(comparisons) - len(differing)} of {len(comparisons)} identical"
    )
    if distances := [it.distance_m for it in differing if it.distance_m is not None]:
        line += f"; {len(distances)} moved by a median of {statistics.median(distances):.3g} m"
        line += f" and at most {max(distances):.3g} m"
    changes = Counter((it.flown, it.replayed) for it in differing if it.flown != it.replayed)
    return line + "".join(f"; {n} {was} now {now}" for (was, now), n in changes.items()) + "."
