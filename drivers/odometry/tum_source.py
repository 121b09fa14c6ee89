"""Plays a TUM trajectory file at its own speed, for trials on the bench."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from lampyrid.drivers.odometry.sample import Sample, plausible
from lampyrid.formats.tum import read_tum
from lampyrid.geometry import as_vector
from lampyrid.quaternions import normalized


class TumSource:
    """The first pose is played at the first `read`."""

    def __init__(self, path: Path) -> None:
        self._track = read_tum(path)
        self._times = self._track.times - self._track.times[0]
        self._name = path.name
        self._began: float | None = None
        self._played = 0

    @property
    def problem(self) -> str:
        ended = self._played == len(self._times)
        return f"{self._name} has ended" if ended else f"{self._name} has a gap here"

    def read(self, now: float) -> list[Sample]:
        if self._began is None:
            self._began = now
        first = self._played
        self._played = int(np.searchsorted(self._times, now - self._began, side="right"))
        return [self._sample(row, self._began) for row in range(first, self._played)]

    def descriptors(self) -> Sequence[int]:
        return ()

    def close(self) -> None:
        pass

    def _sample(self, row: int, began: float) -> Sample:
        time, position = began + float(self._times[row]), as_vector(self._track.positions[row])
        orientation = normalized(tuple(self._track.quaternions[row].tolist()))
        if orientation is None or not plausible(*position):
            return Sample(time, fault=f"{self._name} has no valid pose here")
        return Sample(time, position, orientation)
