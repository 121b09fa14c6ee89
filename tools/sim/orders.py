"""When the scripted operator gives a scenario's orders."""

import math
from collections.abc import Sequence

import numpy as np

from lampyrid.runtime.messages.verbs import Verb
from lampyrid.tools.sim.record import FlightRecord
from lampyrid.tools.sim.scenario import OperatorOrder

LAND_AFTER_S = 10.0  # From a hold or a stop: long enough to show that the swarm stays put.


class Orders:
    """Times are the simulator's. The operator sees the swarm, so it needs no status for this."""

    def __init__(
        self, orders: Sequence[OperatorOrder], random: np.random.Generator, record: FlightRecord
    ) -> None:
        self.time = 0.0
        self._waiting = [(order, random.uniform(*order.after_s)) for order in orders]
        self._record = record
        self._land_at = math.inf

    def take(self) -> Verb | None:
        """The order that is due, which is noted as sent."""
        verb = Verb.LAND if self.time >= self._land_at else None
        for order, after_s in self._waiting:
            if self.time >= self._record.phase_began.get(order.phase, math.inf) + after_s:
                self._waiting.remove((order, after_s))
                verb = Verb(order.verb)
                break
        if verb:
            self._land_at = math.inf if verb is Verb.LAND else self.time + LAND_AFTER_S
            self._record.orders.append((self.time, verb))
            self._record.events.append((self.time, f"the operator orders `{verb}`"))
        return verb
