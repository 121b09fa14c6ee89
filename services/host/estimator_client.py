"""The host's side of localization: feeds the estimator, and keeps the frames fit to fly on."""

import math
from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np
from msgspec.structs import replace

from lampyrid.geometry import as_vector
from lampyrid.runtime.messages.estimation import Estimate, EstimateRequest
from lampyrid.runtime.messages.hardware import DroneCalibration, StatedHardware
from lampyrid.runtime.messages.mapping import Teammate, Teammates
from lampyrid.runtime.messages.placement import Placement
from lampyrid.runtime.messages.report import Report
from lampyrid.runtime.timeouts import ESTIMATE_PERIOD_S, ESTIMATE_TIMEOUT_S, PLACEMENT_LIFE_S
from lampyrid.services.host.drone import Drone
from lampyrid.services.host.roster import Roster

STALE_DRIFT = 0.03  # m/√s. How sigma grows for a drone that weaves on an old placement.
MAX_REPORTS = 2000  # Held while the estimator is busy: some seconds of the largest fleet.
CALIBRATION_PERIOD_S = 5.0  # Of renewing it in the briefing. It changes slowly, and costs airtime.


class EstimatorClient:
    def __init__(self, roster: Roster) -> None:
        self.anchors: tuple[Placement, ...] = ()
        """What pins the common frame until a drone has been placed."""
        self.estimate: Estimate | None = None
        self.calibrations: tuple[DroneCalibration, ...] = ()
        """What this flight has shown of the hardware, for the next estimator to start from."""
        self.unanswered_since = math.inf
        self._hardware: dict[int, StatedHardware] = {}
        self._calibrated_at = -math.inf
        self._roster = roster
        self._reports: deque[Report] = deque(maxlen=MAX_REPORTS)
        self._placed: dict[int, tuple[float, Placement]] = {}
        self._since: float | None = None
        self._number = 0
        self._asked = -math.inf

    def begin(
        self, now: float, anchors: Iterable[Placement], placements: Iterable[Placement] = ()
    ) -> None:
        """`placements` are those that an earlier host flew on."""
        self._since, self.anchors, self.estimate = now, tuple(anchors), None
        self._placed = {placed.drone: (now - PLACEMENT_LIFE_S / 2, placed) for placed in placements}

    def end(self) -> None:
        """On the ground a camera may be moved, or a file corrected, so the calibration ends too."""
        self.calibrations = ()
        self._since, self.anchors, self._placed = None, (), {}
        self.unanswered_since = math.inf
        self._reports.clear()

    def add(self, report: Report) -> None:
        self._reports.append(report)
        if report.hardware and report.hardware.drone == report.drone:
            self._hardware[report.drone] = report.hardware

    def requests(self, now: float) -> Iterator[EstimateRequest]:
        wait_s = ESTIMATE_PERIOD_S if self.unanswered_since == math.inf else ESTIMATE_TIMEOUT_S
        if self._since is None:
            self._reports.clear()
        elif self._reports and now >= self._asked + wait_s:
            self._number += 1
            self._asked, self.unanswered_since = now, min(self.unanswered_since, now)
            newest_first = sorted(self._placed.values(), key=lambda entry: -entry[0])
            anchors = tuple(placed for _, placed in newest_first) or self.anchors
            yield EstimateRequest(
                self._number,
                now,
                self._since,
                anchors,
                tuple(self._reports),
                tuple(self._hardware.values()),
                self.calibrations,
            )
            self._reports.clear()

    def take(self, estimate: Estimate) -> None:
        if self._since is not None and estimate.time == self._asked:
            # This estimate goes to the ground, which has no use for the calibration.
            self.estimate, self.unanswered_since = replace(estimate, calibrations=()), math.inf
            if (
                estimate.calibrations
                and estimate.time >= self._calibrated_at + CALIBRATION_PERIOD_S
            ):
                self.calibrations, self._calibrated_at = estimate.calibrations, estimate.time
            if estimate.status in ("certified", "tracked"):
                self._placed |= {at.drone: (estimate.time, at) for at in estimate.placements}

    def last_placement(self, now: float, drone: Drone) -> Placement | None:
        """With a sigma that has grown with its age. It may be for an earlier odometry epoch."""
        if drone.id not in self._placed:
            return None
        time, placed = self._placed[drone.id]
        drift_m = STALE_DRIFT * math.sqrt(max(now - time - PLACEMENT_LIFE_S, 0))
        return replace(placed, sigma_m=math.hypot(placed.sigma_m, drift_m)) if drift_m else placed

    def age_s(self, now: float, drone: Drone) -> float:
        """Since the drone's present odometry frame was placed; infinite if it never was."""
        time, placed = self._placed.get(drone.id, (-math.inf, None))
        fits = placed and drone.odometry and placed.epoch == drone.odometry.epoch
        return now - time if fits else math.inf

    def fault(self, now: float, drones: Iterable[Drone]) -> str:
        """Why these drones may not travel on their placements; empty if they may."""
        lost = [str(drone.id) for drone in drones if self.age_s(now, drone) > PLACEMENT_LIFE_S]
        estimate = self.estimate
        if not lost:
            return ""
        if estimate is None or now - estimate.time > PLACEMENT_LIFE_S:
            return "the estimator has no recent answer"
        because = f": {estimate.reason}" if estimate.reason else ""
        if estimate.status in ("certified", "tracked"):
            return f"the estimate does not place drone {', '.join(lost)}{because}"
        return f"the estimate is {estimate.status}{because}"

    def teammates(self, now: float) -> Iterator[Teammates]:
        """Tell each drone where the others are, so that it does not map them."""
        known = {}
        for drone in self._roster:
            placed, odometry = self.last_placement(now, drone), drone.odometry
            if placed and odometry and drone.flight and self.age_s(now, drone) < math.inf:
                frame, velocity = placed.frame, np.array(odometry.velocity)
                position = frame.apply(odometry.position + velocity * (now - odometry.time))
                known[drone.id] = frame.inverse(), position, frame.rotation @ velocity, placed
        for number, (into, _, _, own) in known.items():
            others = tuple(
                Teammate(
                    other,
                    as_vector(into.apply(position)),
                    as_vector(into.rotation @ velocity),
                    math.hypot(own.sigma_m, placed.sigma_m),
                )
                for other, (_, position, velocity, placed) in known.items()
                if other != number
            )
            yield Teammates(number, now, others)
