"""Why a robot is not placed or not certified, in words that say what would help."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import Enum

from numpy.typing import ArrayLike

from lampyrid.degeneration import format_direction


class Cause(Enum):
    SILENT = "no recent odometry. Restore it, or the radio link"
    UNSEEN = "no bearing links to the others while both have odometry. Restore a line of sight"
    BRIEF = "too few bearings so far. Stay in sight and keep weaving"
    NO_SWEEP = "the bearings do not sweep, so the distance is unknown. Add motion across {}"
    LOOSE = "the position is too uncertain. Fly closer, or add motion across {}"
    COLLINEAR = "the rotation is too uncertain. Add motion across {}"
    AMBIGUOUS = "more than one pose fits the bearings. Add turns to the motion, or look both ways"
    CONTRADICTED = (
        "the bearings contradict the odometry. Check the IDs, the camera's mounting, the clocks, "
        "the noise model and, with yaw-only frames, that z is up"
    )
    DRIFTING = (
        "the odometry drifts far more than the noise model says. Fly closer and weave faster, or "
        "raise `noise.position_per_root_m` and `max_sigma_m`"
    )
    STRAYED = "the refinement strays from the certified rotations. Check the IDs and the odometry"
    ONE_WAY = "no mutual bearings in the window to certify. Restore sight in both directions"
    COPLANAR = "the bearings stay near a plane, so no certificate holds. Add motion along {}"
    VERTICAL = "the bearings are near vertical, so no certificate holds. Move apart sideways"


@dataclass(frozen=True)
class Fault:
    cause: Cause
    direction: str = field(default="", compare=False)

    @classmethod
    def toward(cls, cause: Cause, direction: ArrayLike, robot: int) -> "Fault":
        """`direction` is in the odometry frame of `robot`."""
        return cls(cause, f"{format_direction(direction)} in robot {robot}'s odometry frame")


def explain(faults: Mapping[int, Fault]) -> str:
    """One sentence a cause. Where robots share a cause, the direction is that of the first."""
    robots: dict[Fault, list[int]] = defaultdict(list)
    for robot, fault in sorted(faults.items()):
        robots[fault].append(robot)
    return " ".join(
        f"{name_robots(ids)}: {fault.cause.value.format(fault.direction)}."
        for fault, ids in robots.items()
    )


def name_robots(robots: Iterable[int]) -> str:
    ids = list(robots)
    return f"Robot{'s' * (len(ids) > 1)} {', '.join(map(str, ids))}"
