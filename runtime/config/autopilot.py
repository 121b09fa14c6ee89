"""The `[autopilot]` and `[failsafe]` tables."""

from typing import Annotated, Literal

import msgspec

from lampyrid.errors import InputError
from lampyrid.settings import NonNegative, Positive, Settings

_Latitude = Annotated[float, msgspec.Meta(ge=-90, le=90)]
_Longitude = Annotated[float, msgspec.Meta(ge=-180, le=180)]
_Altitude = Annotated[float, msgspec.Meta(ge=-500, le=9000)]


class AutopilotConfig(Settings, frozen=True):
    port: Annotated[str, msgspec.Meta(min_length=1)] = "/dev/ttyACM0"
    """A serial device, or `udp://ADDRESS:PORT` to listen on."""
    baud: Annotated[int, msgspec.Meta(gt=0, le=12_000_000)] = 921_600
    system_id: Annotated[int, msgspec.Meta(ge=1, le=255)] | None = None
    """The vehicle's MAVLink system id. Unset, the first autopilot heard is taken."""
    forward_odometry: bool = False
    """Send the outside odometry to the autopilot's estimator."""
    check_parameters: bool = True
    """Refuse to take off unless the autopilot's parameters are safe for a swarm."""
    origin: tuple[_Latitude, _Longitude, _Altitude] | None = None
    """Degrees north, degrees east, metres above sea level. For ArduCopter with no GPS."""

    def __post_init__(self) -> None:
        if self.origin is not None and not any(self.origin):
            raise InputError("autopilots refuse an `origin` of all zeros. Give the site's position")


class FailsafeConfig(Settings, frozen=True):
    orders_timeout_s: Positive = 1.5
    orders_land_after_s: NonNegative = 10.0
    """How long to hover with no orders, once the path has ended, before landing."""
    ground_lost: Literal["continue", "hold", "land"] = "continue"
    """What the swarm does when no drone hears the ground station."""
    ground_timeout_s: Annotated[float, msgspec.Meta(ge=1, le=3600)] = 5.0
    odometry_timeout_s: Positive = 0.5
    odometry_land_after_s: NonNegative = 5.0
    estimate_land_after_s: Positive = 60.0
    service_timeout_s: Annotated[float, msgspec.Meta(ge=1.5, le=3600)] = 3.0
    service_land_after_s: NonNegative = 10.0
    max_tracking_error_m: Positive = 0.75
    max_setpoint_jump_m: Positive = 0.3
    max_speed_m_s: Positive = 10.0
    braking_m_s2: Annotated[float, msgspec.Meta(ge=0.5, le=10)] = 3.0
    min_battery: Annotated[float, msgspec.Meta(ge=0, le=1)] = 0.2
    """A share of full."""
    min_battery_v: NonNegative = 0.0
    max_wind_m_s: Annotated[float, msgspec.Meta(ge=0, le=30)] = 4.0
    """The strongest wind to fly in. It sets the space kept clear if this drone falls silent."""
    geofence_radius_m: Positive = 1000.0
    geofence_height_m: Positive = 120.0
    """Both are measured from the take-off spot."""
