"""The fleet's drones, as the host knows them."""

from collections.abc import Iterable, Iterator

from lampyrid.runtime.messages.flight import FlightPhase
from lampyrid.services.host.drone import AIRBORNE, Drone


class Roster:
    def __init__(self, ids: Iterable[int]) -> None:
        self.last_plan = 0
        self._drones = {number: Drone(number) for number in sorted(ids)}

    def __iter__(self) -> Iterator[Drone]:
        return iter(self._drones.values())

    def __len__(self) -> int:
        return len(self._drones)

    def __getitem__(self, number: int) -> Drone:
        return self._drones[number]

    def __contains__(self, number: int) -> bool:
        return number in self._drones

    @property
    def any_airborne(self) -> bool:
        return any(drone.phase in AIRBORNE for drone in self)

    @property
    def awaits_answer(self) -> bool:
        """A drone that is heard has yet to say whether it took up its path."""
        return any(drone.offer and drone.flight for drone in self)

    def fault(self, phase: FlightPhase) -> str:
        return "; ".join(filter(None, (drone.fault(phase) for drone in self)))

    def next_plan(self) -> int:
        """A number above that of any plan of any host."""
        judged = (max(drone.flight.plan, drone.flight.dropped) for drone in self if drone.flight)
        self.last_plan = max([self.last_plan, *judged]) + 1
        return self.last_plan
