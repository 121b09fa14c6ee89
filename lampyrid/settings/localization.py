"""What the estimator assumes and demands, in the API and in a drone's `[estimator]` table."""

from typing import Annotated, Literal, TypeAlias

import msgspec

from lampyrid.errors import InputError
from lampyrid.settings import Frames, Settings

Method: TypeAlias = Literal["default", "paper"]
Preset: TypeAlias = Literal["drone", "wheels"]
_Drift: TypeAlias = Annotated[float, msgspec.Meta(ge=0, le=1)]
_Span: TypeAlias = Annotated[float, msgspec.Meta(ge=1, le=600)]

MAX_ROBOTS = 50
MAX_KEYFRAMES = 1200


class NoiseModel(Settings, frozen=True):
    """Standard deviations along one axis, in metres and radians.

    Odometry errors are random walks. Their variances add up over the time that passes, the metres
    travelled and the radians turned. The paper's σ_p is `position_per_root_m`, and its σ_θ is
    `yaw_per_root_rad`.
    """

    bearing_rad: Annotated[float, msgspec.Meta(ge=1e-4, le=0.5)] = 0.03
    """A floor: the estimator uses the scatter that it measures when that is larger."""
    position_per_root_s: _Drift = 0.01
    """Drift in position with time, in m/√s."""
    position_per_root_m: _Drift = 0.02
    """Drift in position with distance, in m/√m."""
    height_share: _Drift = 1.0
    """With yaw-only frames, the drift in height as a share of that along x or y."""
    yaw_per_root_s: _Drift = 0.003
    """Drift in heading with time, in rad/√s."""
    yaw_per_root_rad: _Drift = 0.002
    """Drift in heading with turning, in rad/√rad."""
    tilt_rad: _Drift = 0.015
    """With yaw-only frames, how far from level an odometry frame may be."""
    tilt_per_root_s: _Drift = 0.002
    """Drift in tilt with time, in rad/√s."""


class EstimatorSettings(Settings, frozen=True):
    frames: Frames = "yaw"
    """Whether odometry frames are level and differ in yaw alone, or by any rotation."""
    method: Method = "default"
    """The paper's method is there for comparison."""
    window_s: _Span = 10.0
    """The span of the bearings that the certificate covers."""
    lag_s: _Span = 10.0
    """The refinement revisits this much of the past, or the window if that is longer."""
    keyframe_s: Annotated[float, msgspec.Meta(ge=0.1, le=5)] = 0.5
    """The refinement lets each odometry frame move this often."""
    max_gap_s: Annotated[float, msgspec.Meta(ge=0.01, le=10)] = 0.6
    """Odometry is not interpolated across a longer gap."""
    max_sigma_m: Annotated[float, msgspec.Meta(ge=0.001, le=1000)] = 0.3
    """A robot whose position sigma grows past this is no longer placed."""
    max_sigma_rad: Annotated[float, msgspec.Meta(ge=0.001, le=1)] = 0.25
    """Likewise for its rotation."""
    noise: NoiseModel = NoiseModel()

    def __post_init__(self) -> None:
        if not 2 <= self.span_s / self.keyframe_s <= MAX_KEYFRAMES:
            raise InputError(
                f"The longer of `window_s` and `lag_s` must hold 2 to {MAX_KEYFRAMES} keyframes. "
                "Change it, or `keyframe_s`."
            )

    @property
    def span_s(self) -> float:
        return max(self.window_s, self.lag_s)


PRESETS: dict[Preset, EstimatorSettings] = {
    "drone": EstimatorSettings(),
    # Dead reckoning on a floor: the heading wanders, and a narrow camera sees others seldom.
    "wheels": EstimatorSettings(
        lag_s=60.0,
        keyframe_s=1.0,
        max_sigma_m=0.7,
        max_sigma_rad=0.45,
        noise=NoiseModel(
            bearing_rad=0.02,
            position_per_root_s=0.005,
            position_per_root_m=0.05,
            height_share=0.05,
            yaw_per_root_s=0.02,
            yaw_per_root_rad=0.1,
            tilt_rad=0.002,
            tilt_per_root_s=0.0005,
        ),
    ),
}
