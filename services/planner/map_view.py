"""Draws the planner's map for the console, within a fixed share of the radio. No I/O."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from lampyrid.geometry import Pose
from lampyrid.mapping import SwarmMap
from lampyrid.runtime import tiles
from lampyrid.runtime.messages.view import WATCH_PERIOD_S, MapSketch, Watch

BYTES_PER_S = 1200  # One datagram a second, so that a console never crowds out the maps.
BELOW_M = 3.0  # Drawn below the height band, to take in the ground.
ABOVE_M = 2.0  # Drawn above it, to show what overhangs.


class MapViewer:
    def __init__(self, swarm_map: SwarmMap, height_band_m: tuple[float, float]) -> None:
        self._map = swarm_map
        self._heights_m = height_band_m[0] - BELOW_M, height_band_m[1] + ABOVE_M
        self._paid_at = -math.inf

    def answer(self, now: float, watch: Watch, frames: Mapping[int, Pose]) -> Iterator[MapSketch]:
        """However many consoles ask, what was sent must be paid for before more goes."""
        if not frames or not watch.tiles or now < self._paid_at:
            return
        self._paid_at = max(self._paid_at, now - WATCH_PERIOD_S)
        drawn = []
        for index in watch.tiles:
            box = np.column_stack([tiles.footprint(index), self._heights_m])
            drawn.append(tiles.pack(index, self._map.surface_points(frames, box)))
            self._paid_at += len(drawn[-1].cells) / BYTES_PER_S
            if self._paid_at > now:
                break
        # Empty tiles cost no radio time, but the planner's time to look at them.
        self._paid_at = max(self._paid_at, now + WATCH_PERIOD_S / 2)
        yield MapSketch(tuple(drawn))
