"""One run of a scenario, whichever way time passes."""

import random
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lampyrid.runtime.messages.operation import Phase
from lampyrid.tools.sim.channel import Channel
from lampyrid.tools.sim.faults import Faults
from lampyrid.tools.sim.record import FlightRecord
from lampyrid.tools.sim.scenario import Scenario
from lampyrid.tools.sim.site import Site, lay_out
from lampyrid.tools.sim.world import World

Progress = Callable[[float, FlightRecord], None]
"""Is called several times a second with the simulator's time."""


@dataclass(frozen=True)
class Flight:
    scenario: Scenario
    site: Site
    world: World
    record: FlightRecord
    channel: Channel
    faults: Faults

    @classmethod
    def set_up(
        cls,
        scenario: Scenario,
        seed: int,
        clock_offsets_s: dict[int, float],
        device_folder: Path | None = None,
        logs: Path | None = None,
    ) -> "Flight":
        site_random, world_random, fault_random = np.random.default_rng(seed).spawn(3)
        site = lay_out(scenario, site_random)
        record = FlightRecord(scenario.swarm.ids, clock_offsets_s)
        world = World(scenario, site, world_random, record, device_folder, logs)
        channel = Channel(scenario.radio, scenario.swarm.ids, random.Random(seed))
        faults = Faults(scenario.fault, fault_random, record, world, channel)
        return cls(scenario, site, world, record, channel, faults)

    def is_over(self, time: float) -> bool:
        status = self.record.status
        flown = self.record.flew and self.world.all_down
        settled = status is None or status.phase is Phase.GROUNDED or self.record.is_silent(time)
        route, faults = self.scenario.route, self.scenario.fault
        refused = time > self.record.refused_since + route.refusal_limit_s and not faults
        launched = Phase.WEAVING in self.record.phase_began
        retaking = not launched and 0 < self.record.failed_takeoffs <= self.scenario.retakes
        return bool(flown and settled and not retaking) or refused or time >= route.time_limit_s
