"""The `[mapper]` table."""

import math
from typing import TYPE_CHECKING

from lampyrid.errors import InputError
from lampyrid.settings.mapping import MappingSettings

if TYPE_CHECKING:
    from lampyrid.geometry import Pose


class MapperConfig(MappingSettings, frozen=True, kw_only=True):
    source: str | None = None
    """The ZeroMQ address at which points are taken in. None on a drone with no range sensor."""
    sensor_position_m: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """The sensor's place in the body frame."""
    sensor_rpy_deg: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """Turns about the body's x, then y, then z. Positive pitch tips the sensor's nose down."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.source is not None and not self.source.startswith(("ipc://", "tcp://")):
            raise InputError(
                f"`source` is {self.source!r}. Give an ipc:// or tcp:// address, or leave the key "
                "out on a drone with no range sensor."
            )

    def mounting(self) -> "Pose":
        """Takes the sensor's frame to the body's."""
        from lampyrid.geometry import Pose
        from lampyrid.quaternions import from_euler

        turn = from_euler(*map(math.radians, self.sensor_rpy_deg))
        return Pose.from_quaternion(self.sensor_position_m, turn)
