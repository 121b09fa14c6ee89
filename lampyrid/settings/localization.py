"""What the estimator assumes and demands, in the API and in a drone's `[estimator]` table."""

from typing import Annotated, Literal, TypeAlias

import msgspec

from lampyrid.settings import Frames, Settings

Method: TypeAlias = Literal["default", "paper"]
Preset: TypeAlias = Literal["drone", "wheels"]
_Drift: TypeAlias = Annotated[float, msgspec.Meta(ge=0, le=1)]

MAX_ROBOTS = 50


class NoiseModel(Settings, frozen=True):
    """Standard deviations along one axis, in metres and radians.

    Odometry errors are random walks. Their variances add up over the time that passes, the metres
    travelled and the radians turned. The paper's σ_p is `position_per_root_m`, and its σ_θ is
    `yaw_per_root_rad`.
    """

    bearing_rad: Annotated[float, msgspec.Meta(ge=1e-4, le=0.5)] = 0.03
    position_per_root_s: _Drift = 0.01
    position_per_root_m: _Drift = 0.02
    yaw_per_root_s: _Drift = 0.003
    yaw_per_root_rad: _Drift = 0.002
    tilt_rad: _Drift = 0.015
    """How far from level an odometry frame may be, with yaw-only frames."""
    tilt_per_root_s: _Drift = 0.001


class EstimatorSettings(Settings, frozen=True):
    frames: Frames = "yaw"
    method: Method = "default"
    window_s: Annotated[float, msgspec.Meta(ge=1, le=600)] = 10.0
    """The span of the bearings that the certificate covers."""
    max_sigma_m: Annotated[float, msgspec.Meta(ge=0.001, le=1000)] = 0.5
    """A robot whose position sigma grows past this is no longer placed."""
    noise: NoiseModel = NoiseModel()


PRESETS: dict[Preset, EstimatorSettings] = {
    "drone": EstimatorSettings(),
    "wheels": EstimatorSettings(),
}
