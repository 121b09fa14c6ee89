"""The drones that have left the plans: which to wait for, and which to send down."""

from collections.abc import Collection

from lampyrid.runtime.config.autopilot import FailsafeConfig
from lampyrid.runtime.config.mission import MissionConfig
from lampyrid.runtime.messages.flight import FlightPhase
from lampyrid.services.host.drone import AIRBORNE, Drone
from lampyrid.services.host.estimator_client import EstimatorClient
from lampyrid.services.host.roster import Roster


class Dropouts:
    def __init__(
        self,
        roster: Roster,
        estimator_client: EstimatorClient,
        mission: MissionConfig,
        failsafe: FailsafeConfig,
    ) -> None:
        self.sent_down: set[int] = set()
        self.awaited = ""
        """Names the drones that are worth waiting for, and what is wrong with each."""
        self._roster = roster
        self._estimator_client = estimator_client
        self._config = mission
        # A drone that hears no host lands by itself after this long at rest.
        self._patience_s = failsafe.orders_timeout_s + failsafe.orders_land_after_s

    def cause(self, now: float, drone: Drone) -> str:
        off_plan = "" if drone.course else f"drone {drone.id} has left the plan"
        unplaced = self._estimator_client.fault(now, [drone])
        return drone.fault(FlightPhase.FLYING) or off_plan or unplaced

    def update(self, now: float, members: Collection[Drone]) -> None:
        awaited = []
        for drone in self._roster:
            placed = len(members) == 1 or not self._estimator_client.fault(now, [drone])
            # The wait for a drone that its pilot holds begins when it is given back.
            if (drone in members and placed) or drone.is_with_pilot:
                drone.with_swarm_at, drone.is_down = now, False
                continue
            out_s = now - drone.with_swarm_at
            if drone.phase is FlightPhase.FLYING and out_s > self._config.localize_timeout_s:
                self.sent_down.add(drone.id)
            if drone.phase in (None, FlightPhase.FLYING) and out_s < self._config.wait_for_lost_s:
                awaited.append(self.cause(now, drone))
            self._follow_down(now, drone)
        self.awaited = "; ".join(dict.fromkeys(filter(None, awaited)))

    def may_yet_come_down(self) -> bool:
        """Whether a silent drone, which may be closing the way, will soon be on the ground."""
        return any(it.flight is None and it.tracks and not it.is_down for it in self._roster)

    def _follow_down(self, now: float, drone: Drone) -> None:
        """A silent drone may still hear the host. It is sent down when a deaf one would land."""
        if drone.flight:
            drone.is_down = not drone.flight.airborne and drone.phase not in AIRBORNE
            return
        overdue_s = now - max(drone.with_swarm_at, drone.tracks_end) - self._patience_s
        if overdue_s > 0:
            self.sent_down.add(drone.id)
        drone.is_down = overdue_s > drone.down_after_s
