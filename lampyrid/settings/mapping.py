"""The range sensor and the grid that it fills."""

from typing import Annotated, Literal

import msgspec

from lampyrid.errors import InputError
from lampyrid.settings import Positive, Settings

MAX_RANGE_CELLS = 116
"""One scan has to fit in the rolling grid, with a block to spare on each side."""

_Elevation = Annotated[float, msgspec.Meta(ge=-90, le=90)]
_Spacing = Annotated[float, msgspec.Meta(ge=0.25, le=20)]


class MappingSettings(Settings, frozen=True, kw_only=True):
    """The sensor frame is forward, left, up. The defaults fit a 32-beam spinning LiDAR."""

    resolution_m: Annotated[float, msgspec.Meta(ge=0.05, le=1)] = 0.2
    range_m: Annotated[float, msgspec.Meta(ge=1)] = 10.0
    """How far the sensor finds every surface."""
    azimuth_deg: Annotated[float, msgspec.Meta(ge=20, le=360)] = 360.0
    """The width of the view, centred on forward."""
    elevation_deg: tuple[_Elevation, _Elevation] = (-45.0, 45.0)
    ray_spacing_deg: tuple[_Spacing, _Spacing] = (1.5, 3.0)
    """The widest gap between the rays of one scan, in azimuth and in elevation."""
    no_return: Literal["free", "unknown"] = "free"
    """What a direction in view means when a scan has no point in it."""
    drone_radius_m: Annotated[float, msgspec.Meta(gt=0, le=1.5)] = 0.25
    memory_s: Positive = 60.0
    """How long space is remembered once out of view; odometry drifts away from it."""

    def __post_init__(self) -> None:
        if self.range_m > MAX_RANGE_CELLS * self.resolution_m:
            raise InputError(
                f"`range_m` may be at most {MAX_RANGE_CELLS * self.resolution_m:g} at a "
                f"`resolution_m` of {self.resolution_m:g}. Shorten it or use larger cells."
            )
        lowest, highest = self.elevation_deg
        if highest - lowest < self.ray_spacing_deg[1]:
            raise InputError(
                "`elevation_deg` spans less than one ray's spacing. Give the lowest angle first."
            )
