"""How far an answer in a replay is from the one in flight."""

import math
from dataclasses import dataclass

import numpy as np

from lampyrid.geometry import Vector
from lampyrid.runtime.messages.base import Message
from lampyrid.runtime.messages.estimation import Estimate, EstimateRequest
from lampyrid.runtime.messages.flight import Path
from lampyrid.runtime.messages.planning import PlanBlocked, PlanResult

ANSWERS = (Estimate, PlanResult, PlanBlocked)
KINDS = {Estimate: "estimate", PlanResult: "plan", PlanBlocked: "obstacle warning"}

# At which two paths are compared. A plan lasts a few seconds, and is smooth.
_SAMPLES_PER_PATH = 100
_LEVER_M = 10.0  # A turn of a frame counts by how far it moves what lies this far from the drone.


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """`time` counts from the start of that drone's log. `flown` and `replayed` are statuses.

    `distance_m` is the most that any drone, or what is around it, is moved. It is None if the two
    answers are not about the same drones.
    """

    drone: int
    time: float
    kind: str
    identical: bool
    flown: str
    replayed: str
    distance_m: float | None
    reason: str

    def agrees(self, tolerance_m: float) -> bool:
        close = self.distance_m is not None and self.distance_m <= tolerance_m
        return self.identical or (tolerance_m > 0 and self.flown == self.replayed and close)

    def describe(self) -> str:
        how = f"is {self.replayed}, and was {self.flown} in flight"
        if self.flown == self.replayed:
            how = "is about other drones" if self.distance_m is None else "differs in its details"
            how = f"differs by {self.distance_m:.3g} m" if self.distance_m else how
        return f"the {self.kind} of drone {self.drone} at {self.time:.1f} s {how}"


class Comparer:
    """Follows a service's inputs, to know where the drones are that a frame is judged at."""

    def __init__(self, drone: int) -> None:
        self._drone = drone
        self._positions: dict[int, Vector] = {}

    def hear(self, message: Message | None) -> None:
        if isinstance(message, EstimateRequest):
            for report in message.reports:
                if valid := [odometry for odometry in report.odometry if odometry.valid]:
                    self._positions[report.drone] = valid[-1].position

    def compare(self, time: float, flown: Message | None, replayed: Message | None) -> Comparison:
        either = flown or replayed
        assert isinstance(either, ANSWERS)
        return Comparison(
            drone=self._drone,
            time=time,
            kind=KINDS[type(either)],
            identical=flown == replayed,
            flown=_status(flown),
            replayed=_status(replayed),
            distance_m=0.0 if flown == replayed else self._distance_m(flown, replayed),
            reason=getattr(replayed, "reason", ""),
        )

    def _distance_m(self, flown: Message | None, replayed: Message | None) -> float | None:
        if isinstance(flown, Estimate) and isinstance(replayed, Estimate):
            return self._between_estimates(flown, replayed)
        if not (isinstance(flown, PlanResult) and isinstance(replayed, PlanResult)):
            return None
        if len(flown.paths) != len(replayed.paths):
            return None
        return max(map(_between_paths, flown.paths, replayed.paths), default=0.0)

    def _between_estimates(self, flown: Estimate, replayed: Estimate) -> float | None:
        first, second = ({at.drone: at.frame for at in it.placements} for it in (flown, replayed))
        if first.keys() != second.keys():
            return None
        distance_m = 0.0
        for drone in first:
            position = self._positions.get(drone, (0.0, 0.0, 0.0))
            shift_m = math.dist(first[drone].apply(position), second[drone].apply(position))
            turn = float(np.linalg.norm(first[drone].rotation - second[drone].rotation, 2))
            distance_m = max(distance_m, shift_m, _LEVER_M * turn)
        return distance_m


def _status(answer: Message | None) -> str:
    return "absent" if answer is None else getattr(answer, "status", "given")


def _between_paths(first: Path, second: Path) -> float:
    times = np.linspace(first.start, max(first.end, second.end), _SAMPLES_PER_PATH)
    one, other = (
        path.trajectory().sample(np.clip(times, path.start, path.end) - path.start)
        for path in (first, second)
    )
    return float(np.linalg.norm(one - other, axis=1).max())
