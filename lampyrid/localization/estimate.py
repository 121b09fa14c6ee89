"""What an update returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Literal, TypeAlias

import numpy as np

from lampyrid.geometry import Array, Pose
from lampyrid.localization.calibration import Calibration, Misfit

CertifiedOn: TypeAlias = Literal["graph", "tree"]


class Status(StrEnum):
    CERTIFIED = "certified"
    """The certificate holds, and the covariance and residual tests pass."""
    TRACKED = "tracked"
    """Carried on from a certified estimate, and still accurate enough."""
    UNCERTIFIED = "uncertified"
    """Passes the accuracy tests, but a robot has never been under a certificate."""
    REFUSED = "refused"


@dataclass(frozen=True, eq=False)
class Estimate:
    """The swarm's frames at `time`. The status speaks for the robots in `frames` only.

    `frames` takes each placed robot's odometry frame to the common frame. `position_covariance`
    is that of its position as seen from the lowest placed id, in m² along the common frame's
    axes. `reason` says what keeps the status from `certified` and why each robot in `unplaced`
    is left out. `calibration` is the newest that is known of each robot, placed or not, and
    `misfits` are the errors that are too large to be part of it.
    """

    time: float
    status: Status
    reason: str = ""
    frames: Mapping[int, Pose] = field(default_factory=dict)
    position_covariance: Mapping[int, Array] = field(default_factory=dict)
    unplaced: tuple[int, ...] = ()
    certified_on: CertifiedOn | None = None
    certificate_eigenvalue: float | None = None
    calibration: Mapping[int, Calibration] = field(default_factory=dict)
    misfits: tuple[Misfit, ...] = ()

    @property
    def usable(self) -> bool:
        return self.status is not Status.REFUSED

    @property
    def position_sigma_m(self) -> dict[int, float]:
        """The root of the trace of each position covariance."""
        covariances = self.position_covariance.items()
        return {robot: float(np.sqrt(np.trace(matrix))) for robot, matrix in covariances}
