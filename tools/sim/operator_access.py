"""The files by which an operator's commands find a simulated swarm."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import msgspec
import tomli_w

from lampyrid.errors import InputError
from lampyrid.geometry import Vector
from lampyrid.runtime.config.fleet import FleetConfig
from lampyrid.runtime.config.ground import FILE_NAME, GroundConfig
from lampyrid.tools.sim.simulated_flight import Flight

LINGER_S = 1.5
"""A flight runs on for this long, so that the operator hears how it ended."""

OPERATED = ("aim.goal=false", "route.time_limit_s=7200", "route.refusal_limit_s=7200")
"""What changes in a scenario whose route the operator is free to ignore."""

_MARK = "# Written by `lampyrid sim`, and removed when it ends.\n"


@dataclass(frozen=True)
class OperatorAccess:
    """`folder` gets the ground's file. Unless it is `taken`, the scenario's route is flown."""

    folder: Path
    taken: bool = False
    on_open: Callable[[list[str]], None] = lambda commands: None
    """Is given the commands that would fly the scenario."""

    def check(self) -> None:
        """A real fleet's file must be neither lost nor mistaken for the simulator's."""
        file = self.folder / FILE_NAME
        if file.exists() and not file.read_bytes().startswith(_MARK.encode()):
            raise InputError(f"{file} is not a simulator's. Give --out another folder.")

    @contextmanager
    def open(
        self, flight: Flight, fleet: FleetConfig, secret_key: str, home: Path
    ) -> Iterator[GroundConfig]:
        """`home` is the ground's private folder, whose path must be short enough for sockets."""
        home.mkdir(mode=0o700, exist_ok=True)
        (key := home / "secret.key").write_text(secret_key)
        config = GroundConfig(
            fleet=fleet, secret_key_file=str(key), run_dir=str(home), state_dir=str(home)
        )
        self.check()
        draft = self.folder / f".{FILE_NAME}.new"
        draft.write_text(_MARK + tomli_w.dumps(msgspec.to_builtins(config)))
        file = draft.replace(self.folder / FILE_NAME)
        try:
            self.on_open(_commands(flight))
            yield config
        finally:
            file.unlink(missing_ok=True)

    @contextmanager
    def show_drone(self, drone: int, home: Path) -> Iterator[None]:
        """Links to a drone's folder, so that `echo` can listen to its bus as on board."""
        link = self.folder / f"drone-{drone}"
        if link.is_symlink():
            link.unlink()
        link.symlink_to(home, target_is_directory=True)
        try:
            yield
        finally:
            link.unlink(missing_ok=True)


def _commands(flight: Flight) -> list[str]:
    """The drones stand at random headings, so an operator could not guess where the forest is."""

    def seen_from(drone: int, waypoints: Iterable[Vector]) -> str:
        points = map(flight.site.starts[drone].inverse().apply, waypoints)
        return "  ".join(" ".join(f"{value:z.1f}" for value in point) for point in points)

    scenario, ids = flight.scenario, flight.scenario.swarm.ids
    solos = zip(ids, scenario.solo, strict=False)
    launch = [f"solo {drone} {seen_from(drone, solo.waypoints)}" for drone, solo in solos]
    route = seen_from(ids[0], scenario.route.waypoints)
    return [*(launch or ["takeoff"]), f"goto {route} --wait", "land"]
