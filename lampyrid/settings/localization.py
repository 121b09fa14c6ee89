"""What the estimator assumes and demands, in the API and in a drone's `[estimator]` table."""

from typing import Annotated, Literal, TypeAlias

import msgspec

from lampyrid.errors import InputError
from lampyrid.settings import Frames, Settings

Method: TypeAlias = Literal["default", "paper", "sdp-qp", "sdp-graph"]
Preset: TypeAlias = Literal["drone", "flow", "wheels"]
_Drift: TypeAlias = Annotated[float, msgspec.Meta(ge=0, le=1)]
_Steady: TypeAlias = Annotated[float, msgspec.Meta(ge=0, le=0.5)]
_Span: TypeAlias = Annotated[float, msgspec.Meta(ge=1, le=600)]

MAX_ROBOTS = 50
"""An update then takes seconds, and its cost grows with the cube of the number."""
MAX_KEYFRAMES = 1200
"""In the lag: ten minutes at the default rate."""


class NoiseModel(Settings, frozen=True):
    """Standard deviations along one axis, in metres and radians.

    Odometry errors are random walks. Their variances add up over the time that passes, the metres
    travelled and the radians turned. The paper's σ_p is `position_per_root_m`, and its σ_θ is
    `yaw_per_root_rad`. From `mount_rad` on, the errors are steady, and are estimated in flight.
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
    mount_rad: _Steady = 0.025
    """How far a camera may be turned from its stated mounting. 0 leaves it unestimated."""
    delay_s: _Steady = 0.05
    """How late or early a robot's bearings may be stamped. 0 leaves it unestimated."""
    scale: _Steady = 0.05
    """The share by which a robot's odometry may read long or short. 0 leaves it unestimated."""
    shared_scale: _Steady = 0.015
    """The same, for all robots alike. No bearing shows it, so it only widens the covariance."""
    height_scale_share: _Drift = 1.0
    """How much of the scale error the height has too: 0 if a rangefinder measures it."""
    turn_scale: _Steady = 0.0
    """The share by which odometry may misjudge turns about z. 0 leaves it unestimated."""


class EstimatorSettings(Settings, frozen=True):
    frames: Frames = "yaw"
    """Whether odometry frames are level and differ in yaw alone, or by any rotation."""
    method: Method = "default"
    """The paper's method and its two SDP baselines are there for comparison."""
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
    near_range_m: Annotated[float, msgspec.Meta(ge=0.1, le=10_000)] = 12.0
    """Between robots farther apart than this, `max_sigma_m` grows in proportion to the range."""
    stride_s: Annotated[float, msgspec.Meta(ge=0.01, le=300)] = 3.0
    """The methods `sdp-qp` and `sdp-graph` subtract samples this far apart."""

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
    # Optical flow: speed over the ground is some 10% off and noisy, and height is measured.
    "flow": EstimatorSettings(
        noise=NoiseModel(
            position_per_root_m=0.05,
            height_share=0.4,
            scale=0.12,
            shared_scale=0.02,
            height_scale_share=0.0,
        ),
    ),
    # Dead reckoning on a floor: the heading wanders, and a narrow camera sees others seldom.
    "wheels": EstimatorSettings(
        lag_s=60.0,
        keyframe_s=1.0,
        max_sigma_m=1.1,
        max_sigma_rad=0.6,
        noise=NoiseModel(
            bearing_rad=0.02,
            position_per_root_s=0.005,
            position_per_root_m=0.05,
            height_share=0.05,
            yaw_per_root_s=0.02,
            yaw_per_root_rad=0.1,
            tilt_rad=0.002,
            tilt_per_root_s=0.0005,
            delay_s=0.15,
            turn_scale=0.2,
        ),
    ),
}
