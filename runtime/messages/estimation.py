"""Between the host and its estimator.

The host hands over the measurements in numbered batches, so the estimates depend on the requests
alone and not on how fast anything ran.
"""

from typing import Annotated, Literal

from lampyrid.runtime.messages.base import (
    Count,
    Finite,
    Message,
    Time,
    Unit,
)
from lampyrid.runtime.messages.hardware import DroneCalibration, StatedHardware
from lampyrid.runtime.messages.placement import Placement
from lampyrid.runtime.messages.report import Report

EstimateStatus = Literal["certified", "tracked", "uncertified", "refused"]


class EstimateRequest(Message, frozen=True):
    """The estimator starts afresh when `since` changes.

    Until it has placed the drones, or after it has lost them, it pins the common frame by the
    first of `anchors` that it can place. A fresh start takes up `calibrations`, which an earlier
    estimator found during this flight.
    """

    number: Count
    time: Time
    since: Time
    anchors: tuple[Placement, ...]
    reports: tuple[Report, ...]
    hardware: tuple[StatedHardware, ...] = ()
    calibrations: tuple[DroneCalibration, ...] = ()


class Estimate(Message, frozen=True):
    """The answer to the request with the same `number`."""

    number: Count
    time: Time
    status: EstimateStatus
    reason: str
    certificate_eigenvalue: Annotated[Finite | None, Unit("1")]
    placements: tuple[Placement, ...]
    calibrations: tuple[DroneCalibration, ...] = ()
