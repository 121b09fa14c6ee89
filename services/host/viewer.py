"""Shows the swarm to a ground station that has asked to watch. No I/O."""

import math
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence

import numpy as np
from msgspec.structs import replace
from numpy.typing import ArrayLike

from lampyrid.geometry import Pose, Vector
from lampyrid.runtime.messages.report import Report
from lampyrid.runtime.messages.view import WATCH_LIFE_S, DroneView, Spot, SwarmView
from lampyrid.runtime.timeouts import REPORT_PERIOD_S
from lampyrid.services.host.drone import Drone
from lampyrid.services.host.estimator_client import EstimatorClient
from lampyrid.services.host.roster import Roster

DELIVERY_WINDOW_S = 3.0  # Thirty reports, so the share that arrives moves in steps of 3%.
SIGHT_LIFE_S = 0.6  # A line of sight stays drawn through a few lost reports.
PLAN_STEP_S = 0.5  # Between the drawn points of a plan: a metre of flight.
MAX_PLAN_POINTS = 20  # For each drone, which bounds the radio time of a view.
MAX_ROUTE_POINTS = 12  # The next waypoints, for the same reason.


class Viewer:
    def __init__(self, now: float, roster: Roster, estimator_client: EstimatorClient) -> None:
        self._roster = roster
        self._estimator_client = estimator_client
        self._began = now
        self._watched_until = -math.inf
        self._recent: defaultdict[int, deque[tuple[float, Report]]] = defaultdict(
            lambda: deque(maxlen=round(DELIVERY_WINDOW_S / REPORT_PERIOD_S))
        )

    def watch(self, now: float) -> None:
        self._watched_until = now + WATCH_LIFE_S

    def hear(self, now: float, report: Report) -> None:
        recent = self._recent[report.drone]
        # The parts of a long report have one time, give or take the clocks' rounding.
        if recent and abs(report.time - recent[-1][1].time) < REPORT_PERIOD_S / 100:
            report = replace(report, bearings=recent.pop()[1].bearings + report.bearings)
        recent.append((now, report))

    def views(self, now: float, route: Sequence[Vector]) -> Iterator[SwarmView]:
        if now < self._watched_until:
            drones = tuple(self._place(now, it, self._contact(now, it)) for it in self._roster)
            yield SwarmView(now, drones, _spots(route[:MAX_ROUTE_POINTS]))

    def _contact(self, now: float, drone: Drone) -> DroneView:
        window_s = min(DELIVERY_WINDOW_S, now - self._began)
        recent = [(at, report) for at, report in self._recent[drone.id] if at >= now - window_s]
        expected = max(window_s // REPORT_PERIOD_S, 1)
        fresh = (report for at, report in recent if at > now - SIGHT_LIFE_S)
        return DroneView(
            drone=drone.id,
            delivery=min(round(100 * len(recent) / expected), 100),
            delay=max(round(1000 * (recent[-1][0] - recent[-1][1].time)), 0) if recent else 0,
            sees=tuple(sorted({seen.target for report in fresh for seen in report.bearings})),
        )

    def _place(self, now: float, drone: Drone, view: DroneView) -> DroneView:
        anchor = next((it for it in self._estimator_client.anchors if it.drone == drone.id), None)
        placed, odometry = (
            self._estimator_client.last_placement(now, drone) or anchor,
            drone.odometry,
        )
        if not (placed and odometry and odometry.valid and odometry.epoch == placed.epoch):
            return view
        body = placed.frame @ Pose.from_quaternion(odometry.position, odometry.orientation)
        plan: tuple[Spot, ...] = ()
        if drone.course and drone.course[-1].end > odometry.time:
            left_s = drone.course[-1].end - odometry.time
            count = min(math.ceil(left_s / PLAN_STEP_S), MAX_PLAN_POINTS)
            times = odometry.time + np.linspace(0, left_s, count + 1)[1:]
            plan = _spots(placed.frame.apply(drone.positions(times)))
        return replace(
            view,
            position=_spots(body.translation)[0],
            heading=round(math.degrees(body.yaw_rad)),
            sigma=round(1000 * placed.sigma_m),
            plan=plan,
        )


def _spots(positions_m: ArrayLike) -> tuple[Spot, ...]:
    rows = np.rint(100 * np.reshape(positions_m, (-1, 3))).astype(int).tolist()
    return tuple((x, y, z) for x, y, z in rows)
