"""Why a robot is not placed or not certified, in words that say what would help."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum

from numpy.typing import ArrayLike

from lampyrid.degeneration import format_direction
from lampyrid.localization.calibration import Misfit


class Cause(Enum):
    SILENT = "no recent odometry. Restore it, or the radio link"
    UNSEEN = "no bearing links to the others while both have odometry. Restore a line of sight"
    BRIEF = "too few bearings so far. Stay in sight and keep weaving"
    NO_SWEEP = "the bearings do not sweep, so the distance is unknown. Add motion across {}"
    LOOSE = "the position is too uncertain. Fly closer, or add motion across {}"
    COLLINEAR = "the rotation is too uncertain. Add motion across {}"
    AMBIGUOUS = "more than one pose fits the bearings. Add turns to the motion, or look both ways"
    CONTRADICTED = "the bearings contradict the odometry. Compare the odometry with the true motion"
    DRIFTING = (
        "the odometry drifts far more than the noise model says. Raise `noise.position_per_root_m` "
        "and `max_sigma_m`"
    )
    STRAYED = (
        "the refinement strays from the certified rotations. Check that no two robots share an ID"
    )
    ONE_WAY = "no mutual bearings in the window to certify. Restore sight in both directions"
    COPLANAR = "the bearings stay near a plane, so no certificate holds. Add motion along {}"
    UNFIT = "a camera, the timing or the scale is far off. Run `lampyrid calibrate` on the logs"
    BASELINE = "this method has no certificate. Use the default method to fly"
    CROWDED = "too many robots for SDP-Graph. Use another method"
    VERTICAL = "the bearings are near vertical, so no certificate holds. Move apart sideways"


@dataclass(frozen=True)
class Fault:
    cause: Cause
    direction: str = field(default="", compare=False)

    @classmethod
    def toward(cls, cause: Cause, direction: ArrayLike, robot: int) -> "Fault":
        """`direction` is in the odometry frame of `robot`."""
        return cls(cause, f"{format_direction(direction)} in robot {robot}'s odometry frame")


def explain(faults: Mapping[int, Fault], misfits: Sequence[Misfit] = ()) -> str:
    """One sentence a cause. Where robots share a cause, the direction is that of the first.

    A misfit is the likeliest cause of every fault but silence, and is named in their place.
    """
    robots: dict[Fault, list[int]] = defaultdict(list)
    for robot, fault in sorted(faults.items()):
        if not misfits or fault.cause is Cause.SILENT:
            robots[fault].append(robot)
    causes = (
        f"{name_robots(ids)}: {fault.cause.value.format(fault.direction)}."
        for fault, ids in robots.items()
    )
    named = dict.fromkeys(f"Robot {misfit.robot}: {describe(misfit)}." for misfit in misfits)
    return " ".join([*named, *causes])


def describe(misfit: Misfit) -> str:
    if misfit.camera is not None and misfit.swapped_with is not None:
        first, second = sorted((misfit.camera, misfit.swapped_with))
        return f"cameras {first} and {second} are swapped. Exchange their `path`"
    if misfit.camera is not None:
        degrees = math.degrees(math.hypot(*misfit.turn_rad))
        return (
            f"camera {misfit.camera} is turned {degrees:.0f}° from its stated mounting. Set its "
            "`rotation_deg`, which `lampyrid calibrate` prints"
        )
    if misfit.delay_s:
        late = f"{abs(misfit.delay_s):.1f} s {'late' if misfit.delay_s > 0 else 'early'}"
        return (
            f"its bearings are stamped {late}. Set `latency_ms`, which `lampyrid calibrate` prints"
        )
    return f"its odometry reads {misfit.scale:.1f} times as long as the others'. Correct its scale"


def name_robots(robots: Iterable[int]) -> str:
    ids = list(robots)
    return f"Robot{'s' * (len(ids) > 1)} {', '.join(map(str, ids))}"
