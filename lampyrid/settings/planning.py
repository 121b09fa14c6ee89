"""What the planner must respect, in a problem file and in a drone's `[planner]` table."""

from typing import Annotated, Literal, TypeAlias

import msgspec

from lampyrid.errors import InputError
from lampyrid.settings import Frames, NonNegative, Settings

_Rate: TypeAlias = Annotated[float, msgspec.Meta(ge=0.05, le=100)]
_Length: TypeAlias = Annotated[float, msgspec.Meta(ge=0.01, le=100)]
_Corner: TypeAlias = tuple[float, float]
_Coordinate: TypeAlias = Annotated[float, msgspec.Meta(ge=-1e8, le=1e8)]
_Point: TypeAlias = tuple[_Coordinate, _Coordinate, _Coordinate]

MAX_ROBOTS = 50


class Limits(Settings, frozen=True):
    """In m/s, m/s² and m. Clearances are measured from a robot's centre."""

    speed: _Rate = 2.0
    acceleration: _Rate = 3.0
    obstacle_clearance: _Length = 0.5
    robot_clearance: _Length = 1.0


class CertificateSettings(Settings, frozen=True):
    """What the estimator needs of the motion.

    `max_noise` is the longest chord between a true and a measured unit bearing, and `window` the
    estimator's window in seconds. `position_sigma` is the accuracy to plan for, in metres, given
    each robot's odometry `drift` in m/√s and each camera's `bearing_rate` in Hz.
    """

    max_noise: Annotated[float, msgspec.Meta(ge=0, le=1)] = 0.05
    window: Annotated[float, msgspec.Meta(ge=1, le=600)] = 10.0
    bound: Literal["edge", "paper"] = "edge"
    position_sigma: Annotated[float, msgspec.Meta(ge=0.001)] | None = None
    drift: Annotated[float, msgspec.Meta(ge=0, le=10)] = 0.02
    bearing_rate: Annotated[float, msgspec.Meta(ge=0.1, le=1000)] = 10.0


class Terms(Settings, frozen=True):
    """For ablations: a term that is off is neither planned for nor held against a plan.

    `front_end` is how the first guess finds what the centre sees: by rays through the distance
    grid, or through the paper's star-convex polytopes.
    """

    visibility: bool = True
    certificate: bool = True
    front_end: Literal["rays", "polytopes"] = "rays"


class PlannerSettings(Settings, frozen=True):
    """Planning in flight.

    `height_band_m` is the lowest and highest height above the ground. `area_m` is the lowest and
    highest x, y in the common frame. Each clearance grows by `clearance_sigmas` times the
    position sigma of the robots concerned. A plan steers by the next `horizon_m` of the route, and
    brakes to rest after about `commit_s`: that is all a swarm flies on if it loses its host. Where
    there is room, each robot keeps from where another was in the last `wake_s`, and from the space
    beneath, since a robot that fails stops and sinks before anyone can plan round it.
    """

    limits: Limits = Limits()
    certificate: CertificateSettings = CertificateSettings()
    terms: Terms = Terms()
    height_band_m: tuple[float, float] = (1.0, 4.0)
    area_m: tuple[_Corner, _Corner] | None = None
    horizon_m: Annotated[float, msgspec.Meta(ge=2, le=100)] = 20.0
    commit_s: Annotated[float, msgspec.Meta(ge=4, le=600)] = 7.0
    wake_s: Annotated[float, msgspec.Meta(ge=0, le=10)] = 2.5
    waypoint_radius_m: Annotated[float, msgspec.Meta(ge=0.2, le=100)] = 1.0
    clearance_sigmas: NonNegative = 2.0

    def __post_init__(self) -> None:
        if self.height_band_m[0] >= self.height_band_m[1]:
            raise InputError("`height_band_m` is empty. Give the lowest height, then the highest.")
        if self.area_m and any(low >= high for low, high in zip(*self.area_m, strict=True)):
            raise InputError("`area_m` is empty. Give [[lowest x, y], [highest x, y]].")


class Robot(Settings, frozen=True):
    id: Annotated[int, msgspec.Meta(ge=0, lt=2**31)]
    start: _Point
    goal: _Point


class Problem(Settings, frozen=True):
    """Robots to take from rest to rest inside `bounds`, its lowest and highest corners.

    `map` names a point-cloud file, which is gridded at `resolution` metres.
    """

    bounds: tuple[_Point, _Point]
    center: int
    robot: Annotated[tuple[Robot, ...], msgspec.Meta(min_length=1, max_length=MAX_ROBOTS)]
    frames: Frames = "yaw"
    limits: Limits = Limits()
    certificate: CertificateSettings = CertificateSettings()
    terms: Terms = Terms()
    map: str | None = None
    resolution: Annotated[float, msgspec.Meta(ge=0.01, le=5)] | None = None

    def __post_init__(self) -> None:
        ids = [robot.id for robot in self.robot]
        if len(set(ids)) < len(ids):
            raise InputError(f"Two robots have `id` {max(ids, key=ids.count)}. Give each its own.")
        if self.center not in ids:
            raise InputError(f"`center` is {self.center}. Give one of the robots' ids: {ids}.")
        if not all(low < high for low, high in zip(*self.bounds, strict=True)):
            raise InputError("`bounds` is empty. Give [[lowest x, y, z], [highest x, y, z]].")
        for robot in self.robot:
            for key, point in (("start", robot.start), ("goal", robot.goal)):
                if not all(a <= x <= b for x, a, b in zip(point, *self.bounds, strict=True)):
                    raise InputError(
                        f"The `{key}` of robot {robot.id} is outside `bounds`. "
                        "Move it, or widen them."
                    )
