"""The `[[camera]]`, `[led]` and `[blink]` tables."""

from typing import Annotated, Literal

import msgspec

from lampyrid.errors import InputError
from lampyrid.runtime.config.paths import FilePath
from lampyrid.settings import Positive, Settings

_Index = Annotated[int, msgspec.Meta(ge=0)]
FrameRate = Annotated[float, msgspec.Meta(ge=20, le=240)]
_Lever = Annotated[float, msgspec.Meta(ge=-5, le=5)]
_Triple = tuple[float, float, float]


class CameraConfig(Settings, frozen=True):
    """One camera. Rotations are roll, pitch and yaw about the body's forward, left and up axes.

    The mounting is either `rotation_deg` and `position_m` of the camera itself, where no rotation
    means upright and looking forward, or `imu_rotation_deg` and `position_m` of the IMU against
    which the calibration file places the camera.
    """

    path: FilePath
    calibration: FilePath
    source: Literal["v4l2", "ring", "video", "images"] = "v4l2"
    calibration_index: _Index = 0
    rotation_deg: _Triple | None = None
    imu_rotation_deg: _Triple | None = None
    position_m: _Triple = (0.0, 0.0, 0.0)
    field_of_view_deg: Annotated[float, msgspec.Meta(ge=10, le=360)] = 360.0
    frame_rate_hz: FrameRate = 60.0
    pixel_format: Annotated[str, msgspec.Meta(pattern=r"^[ -~]{3,4}\Z")] | None = None
    """V4L2's four-character code, such as GREY or MJPG. By default, one with the size and rate."""
    exposure_ms: Positive = 1.0
    latency_ms: Annotated[float, msgspec.Meta(ge=-1000)] = 0.0
    min_contrast: Annotated[int, msgspec.Meta(ge=1, le=254)] = 25
    sensor_path: FilePath | None = None
    """The sensor's own V4L2 node, where `path` has no exposure control."""
    exposure_raw: _Index | None = None
    """In the driver's own unit, in place of `exposure_ms`, where the driver does not tell it."""

    def __post_init__(self) -> None:
        if (self.rotation_deg is None) == (self.imu_rotation_deg is None):
            raise InputError(
                "give either `rotation_deg`, the camera's roll, pitch and yaw on the body, or "
                "`imu_rotation_deg`, that of the IMU in the calibration file"
            )


class LedConfig(Settings, frozen=True):
    """`path` is an LED's or a PWM channel's folder in sysfs, or a GPIO chip."""

    driver: Literal["none", "kernel", "gpio", "pwm"] = "none"
    path: FilePath | None = None
    line: _Index | None = None
    active_low: bool = False
    position_m: tuple[_Lever, _Lever, _Lever] = (0.0, 0.0, 0.0)
    """Of the LED on the body: forward, left and up. Team-mates' bearings end there."""

    def __post_init__(self) -> None:
        if (self.driver == "none") != (self.path is None):
            raise InputError("give both `driver` (kernel, gpio or pwm) and `path`, or neither")
        if (self.driver == "gpio") != (self.line is not None):
            raise InputError("give `line` with the gpio driver, and with no other")


class BlinkConfig(Settings, frozen=True):
    """The same on every drone. `frame_rate_hz` is that of the fleet's slowest camera."""

    scheme: Literal["code", "frequency"] = "code"
    frame_rate_hz: FrameRate = 60.0
