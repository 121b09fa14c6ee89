"""Turns the host's batches of measurements into estimates of the common frame."""

import itertools
import logging
import math
from collections.abc import Iterable, Iterator

import msgspec
import numpy as np

from lampyrid.errors import InputError
from lampyrid.geometry import Pose, Vector, as_vector, yaw_rotation
from lampyrid.localization import Calibration, Estimator, Rig
from lampyrid.runtime.config.drone import DroneConfig
from lampyrid.runtime.messages.base import Message
from lampyrid.runtime.messages.estimation import Estimate, EstimateRequest, EstimateStatus
from lampyrid.runtime.messages.hardware import STEPS, DroneCalibration, StatedHardware
from lampyrid.runtime.messages.placement import Placement
from lampyrid.runtime.messages.report import Report
from lampyrid.runtime.service import Service
from lampyrid.settings.localization import EstimatorSettings

log = logging.getLogger(__name__)


class EstimatorService(Service):
    def __init__(self, settings: EstimatorSettings) -> None:
        self._settings = settings
        self._start(-math.inf)

    def handle(self, now: float, message: Message) -> Iterator[Message]:
        if not isinstance(message, EstimateRequest):
            return
        if message.since != self._since:
            self._start(message.since)
            self._take_up(message.calibrations)
        for stated in message.hardware:
            if stated != self._stated.get(stated.drone):
                self._state(stated)
        for report in message.reports:
            try:
                self._add(report)
            except InputError as error:
                log.warning("dropped measurements of drone %d: %s", report.drone, error)
        yield self._estimate(message)

    def _start(self, since: float) -> None:
        self._since = since
        self._estimator = Estimator(self._settings)
        self._epochs: dict[int, int] = {}
        self._positions: dict[int, Vector] = {}
        self._to_common: Pose | None = None
        self._stated: dict[int, StatedHardware] = {}
        self._calibrated: set[int] = set()

    def _take_up(self, calibrations: Iterable[DroneCalibration]) -> None:
        for carried in calibrations:
            try:
                self._estimator.assume_calibration(carried.drone, _unpacked(carried))
                self._calibrated.add(carried.drone)
            except InputError as error:
                log.warning("dropped the calibration of drone %d: %s", carried.drone, error)

    def _state(self, stated: StatedHardware) -> None:
        self._stated[stated.drone] = stated
        try:
            self._estimator.set_rig(stated.drone, Rig(stated.led, stated.cameras))
            if stated.scale != 1 and stated.drone not in self._calibrated:
                self._estimator.assume_calibration(stated.drone, Calibration(scale=stated.scale))
        except InputError as error:
            log.warning("ignored the stated hardware of drone %d: %s", stated.drone, error)

    def _add(self, report: Report) -> None:
        valid = (odometry for odometry in report.odometry if odometry.valid)
        for epoch, group in itertools.groupby(valid, key=lambda odometry: odometry.epoch):
            samples = list(group)
            if self._epochs.get(report.drone, epoch) != epoch:
                self._estimator.reset_odometry(report.drone, samples[0].time)
            self._epochs[report.drone], self._positions[report.drone] = epoch, samples[-1].position
            self._estimator.add_odometry(
                report.drone,
                [sample.time for sample in samples],
                [sample.position for sample in samples],
                [sample.orientation for sample in samples],
            )
        if seen := report.bearings:
            self._estimator.add_bearings(
                [bearing.time for bearing in seen],
                [report.drone] * len(seen),
                [bearing.target for bearing in seen],
                [bearing.direction for bearing in seen],
                [bearing.camera for bearing in seen],
            )

    def _pin(self, anchor: Placement, frame: Pose) -> Pose:
        """Takes the estimator's own frame to the common one, with the anchor's drone unmoved."""
        exact = anchor.frame @ frame.inverse()
        if self._settings.frames == "full":
            return exact
        # Both frames are level. Any tilt between them is noise, and would slope the whole route.
        position, turn = frame.apply(self._positions[anchor.drone]), yaw_rotation(exact.yaw_rad)
        return Pose(turn, exact.apply(position) - turn @ position)

    def _estimate(self, request: EstimateRequest) -> Estimate:
        estimate = self._estimator.update(request.time)
        if not estimate.frames:
            self._to_common = None
        for anchor in request.anchors:
            placed = anchor.drone in estimate.frames and self._epochs[anchor.drone] == anchor.epoch
            if placed and self._to_common is None:
                self._to_common = self._pin(anchor, estimate.frames[anchor.drone])
        status: EstimateStatus = estimate.status.value
        reason, placements = estimate.reason, []
        if self._to_common:
            placements = [
                Placement.of(
                    self._to_common @ frame,
                    drone=drone,
                    epoch=self._epochs[drone],
                    sigma_m=estimate.position_sigma_m[drone],
                )
                for drone, frame in estimate.frames.items()
            ]
        elif estimate.frames:
            status, reason = "refused", "no drone that could pin the common frame is placed"
        eigenvalue = estimate.certificate_eigenvalue
        return Estimate(
            number=request.number,
            time=request.time,
            status=status,
            reason=reason,
            certificate_eigenvalue=None if eigenvalue is None else float(eigenvalue),
            placements=tuple(placements),
            calibrations=tuple(itertools.starmap(_packed, estimate.calibration.items())),
        )


def _packed(drone: int, calibration: Calibration) -> DroneCalibration:
    steps = (
        np.rint(np.multiply(value, STEPS)).clip(-10 * STEPS, 10 * STEPS)
        for value in vars(calibration).values()
    )
    fields = zip(
        DroneCalibration.__struct_fields__,
        (drone, *(it.astype(int).tolist() for it in steps)),
        strict=True,
    )
    return msgspec.convert(dict(fields), DroneCalibration)


def _unpacked(carried: DroneCalibration) -> Calibration:
    _, turns, sigmas, *others = msgspec.structs.astuple(carried)
    return Calibration(
        tuple(as_vector(np.divide(turn, STEPS)) for turn in turns),
        tuple(as_vector(np.divide(sigma, STEPS)) for sigma in sigmas),
        *(steps / STEPS for steps in others),
    )


def create(config: DroneConfig) -> Service:
    return EstimatorService(config.estimator)
