"""All that one map ever held, rebuilt from its changes. Unlike the onboard grid it never rolls."""

import numpy as np

from lampyrid.geometry import Array
from lampyrid.mapping.blocks import CELLS, FREE, OCCUPIED, SIDE, surface_offset
from lampyrid.mapping.changes import unpack

# From a cell's centre to its surface, in cells, for each value of its byte.
_OFFSETS = np.array([surface_offset.py_func(code) for code in range(256)])


class Surfaces:
    """A surface stays until a scan sees through it; being forgotten on board does not remove it."""

    def __init__(self, resolution_m: float) -> None:
        self._resolution_m = resolution_m
        self._rows: dict[tuple[int, ...], int] = {}
        self._codes = np.zeros((0, CELLS), np.uint8)
        self._changes = np.zeros((0, CELLS), np.uint32)
        self._times: list[float] = []

    def add(self, time: float, blocks: bytes) -> None:
        """Raises `InputError` for damaged blocks."""
        keys, codes = unpack(blocks)
        solid = codes.max(axis=1) >= OCCUPIED
        picked, rows = [], []
        for index, key in enumerate(map(tuple, keys.tolist())):
            if solid[index] or key in self._rows:
                picked.append(index)
                rows.append(self._rows.setdefault(key, len(self._rows)))
        if len(self._rows) > len(self._codes):
            more = ((0, len(self._rows)), (0, 0))
            self._codes, self._changes = np.pad(self._codes, more), np.pad(self._changes, more)
        new, old = codes[picked], self._codes[rows]
        changed = (new >= FREE) & (new != old)
        self._codes[rows] = np.where(changed, new, old)
        self._changes[rows] = np.where(changed, len(self._times), self._changes[rows])
        self._times.append(time)

    def points(self) -> tuple[Array, Array]:
        """In the odometry frame, each with the time at which the mapper last moved it."""
        rows, cells = np.nonzero(self._codes >= OCCUPIED)
        corners = SIDE * np.reshape(list(self._rows), (-1, 3))[rows]
        within = np.column_stack(np.unravel_index(cells, (SIDE, SIDE, SIDE)))
        offsets = _OFFSETS[self._codes[rows, cells]]
        times = np.array(self._times)[self._changes[rows, cells]]
        return self._resolution_m * (corners + within + offsets), times
