"""Puts the drones' monotonic clocks on one, by the offsets that their links measured."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import msgspec
import numpy as np

from lampyrid.errors import InputError
from lampyrid.formats.text import read_text
from lampyrid.geometry import Array
from lampyrid.runtime.clock import MAX_DRIFT
from lampyrid.runtime.messages.base import Finite
from lampyrid.runtime.messages.link import LinkHealth
from lampyrid.tools.analysis.logs.archive import Boot

ZERO_FILE = "clock.json"
_LEAST_SPAN_FOR_RATE_S = 120.0  # Over less, the offsets' noise outweighs any drift.

Times = TypeVar("Times", float, Array)


class _Zero(msgspec.Struct):
    zero_s: Finite


@dataclass(frozen=True)
class Clock:
    """Takes one machine's times to another's."""

    offset_s: float = 0.0
    rate: float = 1.0

    def __call__(self, time: Times) -> Times:
        return self.offset_s + self.rate * time

    def inverse(self) -> "Clock":
        return Clock(-self.offset_s / self.rate, 1 / self.rate)

    def after(self, first: "Clock") -> "Clock":
        return Clock(self(first.offset_s), self.rate * first.rate)


def shared_clocks(
    health: Mapping[Boot, Sequence[tuple[float, LinkHealth]]],
) -> list[dict[Boot, Clock]]:
    """The groups of boots that heard each other, each on the time of its first boot."""
    owners = {(boot.drone, it.session): boot for boot, said in health.items() for _, it in said}
    pairs: defaultdict[tuple[Boot, Boot], list[tuple[float, float]]] = defaultdict(list)
    for boot, said in health.items():
        for time, report in said:
            for drone, peer in report.clocks.items():
                if other := owners.get((drone, peer.session)):
                    pairs[boot, other].append((time - peer.offset_s, peer.offset_s))
                    pairs[other, boot].append((time, -peer.offset_s))
    groups: list[dict[Boot, Clock]] = []
    for first in health:
        if not any(first in group for group in groups):
            groups.append(group := {first: _from_zero(first)})
            while ways := [pair for pair in pairs if pair[0] in group and pair[1] not in group]:
                known, new = max(ways, key=lambda pair: len(pairs[pair]))
                group[new] = group[known].after(_fit(np.array(sorted(pairs[known, new]))))
    return groups


def write_zero(folder: Path, zero_s: float) -> None:
    """Has times counted from when the clock of the drone that logs to `folder` read `zero_s`."""
    (folder / ZERO_FILE).write_bytes(msgspec.json.encode(_Zero(zero_s)) + b"\n")


def _from_zero(boot: Boot) -> Clock:
    last = boot.files[-1]  # By then the wall clock is the likeliest to have been set.
    path = last.path.with_name(ZERO_FILE)
    if not path.exists():
        return Clock(last.origin.wall_s - last.origin.opened_s)
    try:
        return Clock(-msgspec.json.decode(read_text(path, 10_000), type=_Zero).zero_s)
    except msgspec.DecodeError as error:
        raise InputError(f'{path}: {error}. Write it as {{"zero_s": 12.5}}.') from None


def _fit(samples: Array) -> Clock:
    """Rows of time and offset. Medians, since a stalled radio throws single offsets far out."""
    drift = 0.0
    if len(samples) > 1:
        early, late = (np.median(half, axis=0) for half in np.array_split(samples, 2))
        if 2 * (late[0] - early[0]) >= _LEAST_SPAN_FOR_RATE_S:
            drift = float(
                np.clip((late[1] - early[1]) / (late[0] - early[0]), -MAX_DRIFT, MAX_DRIFT)
            )
    return Clock(float(np.median(samples[:, 1] - drift * samples[:, 0])), 1 + drift)
