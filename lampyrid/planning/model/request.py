"""Where a flying swarm stands when it asks for its next plan."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from numpy.typing import ArrayLike

from lampyrid.settings import Frames
from lampyrid.trajectory import Trajectory


@dataclass(frozen=True, kw_only=True, eq=False)
class Leg:
    """All in the common frame, keyed by robot id. The new plan's time 0 is `time_s`.

    `time_s` may be on any steady clock: it keeps the weave in step from plan to plan.
    `states` holds rows of position, velocity and acceleration at that time.
    `waypoints` are the centre's; with none, the swarm weaves where it is.
    `offsets` give the formation about the centre; a robot that is left out keeps its present one.
    `flown` holds positions at the rising `flown_times_s`; a robot left out counts as not weaving.
    `sigmas_m` are position uncertainties, and `ground_m` is the ground's z.
    `current` is what remains of the plan in force, from `time_s` on. `earlier` holds what remains
    of any older trajectories that a robot may still be flying. The new plan stays clear of both.
    `silent` holds the last trajectories of robots that are out of contact, and not in `states`.
    The new plan stays clear of every point of those, and of the column above and beneath it.
    `silent_margins_m` say how far each of those may stray. Robots that start nearer move out, by
    up to a metre in each plan.
    """

    time_s: float
    center: int
    states: Mapping[int, ArrayLike]
    frames: Frames = "yaw"
    waypoints: ArrayLike = ()
    offsets: Mapping[int, ArrayLike] = field(default_factory=dict)
    flown_times_s: ArrayLike = ()
    flown: Mapping[int, ArrayLike] = field(default_factory=dict)
    sigmas_m: Mapping[int, float] = field(default_factory=dict)
    ground_m: float = 0.0
    current: Mapping[int, Trajectory] = field(default_factory=dict)
    earlier: Mapping[int, Sequence[Trajectory]] = field(default_factory=dict)
    silent: Mapping[int, Sequence[Trajectory]] = field(default_factory=dict)
    silent_margins_m: Mapping[int, float] = field(default_factory=dict)
