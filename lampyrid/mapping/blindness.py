"""Telling open air from a sensor that has gone blind.

Both give a scan with next to no points, and to take the second for the first would clear the map.
"""

import numpy as np

from lampyrid.errors import InputError
from lampyrid.geometry import Pose
from lampyrid.mapping.field import Mask
from lampyrid.mapping.range_image import Singles, place_in_view, view_of
from lampyrid.settings.mapping import MappingSettings

_SURE_RANGE_SHARE = 0.8  # Of the range. A surface beyond that may well give no return.
_LEAST_EXPECTED = 50  # Fewer returns may be of one small thing, which can vanish with no fault.
_LEAST_SHARE = 0.05  # Of the returns expected.


class BlindnessCheck:
    def __init__(self, settings: MappingSettings) -> None:
        self._settings = settings
        self._has_seen = False
        self._last_good: tuple[Pose, Singles, Mask] | None = None

    def forget_poses(self) -> None:
        self._last_good = None

    def admit(self, sensor: Pose, axes: Singles, solid: Mask) -> None:
        """Raises `InputError` for a scan that lacks what the last good one showed."""
        count = axes.shape[1]
        if self._settings.no_return == "free":
            if not count and not self._has_seen:
                raise InputError("the sensor has given no point yet. Check that it is uncovered.")
            if count < _LEAST_SHARE * self._expected(sensor, count):
                raise InputError(
                    "the scans lack surfaces that were just there. Check that the sensor is "
                    "uncovered and running."
                )
        self._has_seen, self._last_good = True, (sensor, axes, solid)

    def _expected(self, sensor: Pose, count: int) -> int:
        """How many of the last good returns are still well within view."""
        if self._last_good is None:
            return 0
        then, axes, solid = self._last_good
        if count >= _LEAST_SHARE * len(solid):
            return 0
        moved = (sensor.inverse() @ then).apply(axes[:, solid].T).T.astype(np.float32, order="C")
        view, placed = view_of(self._settings), np.empty_like(moved)
        place_in_view(moved, view, placed)
        limits = np.vstack([view.columns, view.rows, _SURE_RANGE_SHARE * self._settings.range_m])
        expected = int(((placed >= 0) & (placed <= limits)).all(axis=0).sum())
        return expected if expected >= _LEAST_EXPECTED else 0
