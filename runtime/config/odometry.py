"""The `[odometry]` table."""

from typing import Annotated, Literal

import msgspec

from lampyrid.errors import InputError
from lampyrid.runtime.config.paths import FilePath
from lampyrid.settings import Positive, Settings

_ZEROS = (0.0, 0.0, 0.0)


class OdometryConfig(Settings, frozen=True):
    source: Literal["autopilot", "socket", "mavlink", "tum"] = "autopilot"
    address: str = "tcp://127.0.0.1:5599"
    """Where the `socket` source listens."""
    port: str | None = None
    """The `mavlink` source's serial device, or `udp://ADDRESS:PORT` to listen on."""
    baud: Annotated[int, msgspec.Meta(gt=0, le=12_000_000)] = 921_600
    file: FilePath | None = None
    """What the `tum` source plays."""
    clock: Literal["monotonic", "sender"] = "monotonic"
    """Whose clock stamps the `socket` source's messages."""
    latency_s: Annotated[float, msgspec.Meta(ge=0, le=1)] = 0.0
    """The shortest time from a measurement to its arrival, where the sender's clock is used."""
    up_axis: Literal["z", "-z", "y", "-y"] = "z"
    """The axis of the source's world frame that points up."""
    sensor_axes: Literal["flu", "frd", "rdf", "rub", "rfu"] = "flu"
    """Where the sensor's x, y and z point: forward, back, left, right, up or down."""
    sensor_rpy_deg: tuple[float, float, float] = _ZEROS
    """How the sensor is turned from there, about the body's forward, left and up axes."""
    sensor_position_m: tuple[float, float, float] = _ZEROS
    """Forward, left and up from the vehicle's centre."""
    velocity_frame: Literal["world", "sensor"] = "world"
    timeout_s: Positive = 0.3
    max_jump_m: Positive = 0.3
    max_jump_deg: Positive = 10.0
    scale: Annotated[float, msgspec.Meta(ge=0.5, le=2)] = 1.0
    """The odometry's length over the true one. Only the estimator uses it, as a start."""

    def __post_init__(self) -> None:
        for source, key in (("mavlink", "port"), ("tum", "file")):
            if self.source == source and getattr(self, key) is None:
                raise InputError(f'source = "{source}" needs `{key}`. Add it')
        if self.source == "socket" and self.latency_s and self.clock != "sender":
            raise InputError('`latency_s` has no effect without clock = "sender". Remove it')
        for keys, sources in _APPLIES_TO:
            for field in msgspec.structs.fields(self):
                changed = field.name in keys and getattr(self, field.name) != field.default
                if changed and self.source not in sources:
                    raise InputError(
                        f'`{field.name}` has no effect with source = "{self.source}". '
                        f"Remove it, or choose from: {', '.join(sources)}"
                    )


# A mounting that is silently ignored would be found only in the air.
_APPLIES_TO = (
    (("sensor_rpy_deg", "sensor_position_m"), ("socket", "mavlink", "tum")),
    (("up_axis", "sensor_axes"), ("socket", "tum")),
    (("latency_s",), ("socket", "mavlink")),
    (("clock", "velocity_frame"), ("socket",)),
)
