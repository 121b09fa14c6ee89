"""What the radio does to each packet: loss, delay, stalls and partitions."""

import math
import random
from collections import Counter, defaultdict
from collections.abc import Sequence

from lampyrid.tools.sim.scenario import RadioQuality


class Channel:
    """`deaf` and `mute` count the faults that now keep each machine from hearing or being heard."""

    def __init__(self, quality: RadioQuality, drones: Sequence[int], rng: random.Random) -> None:
        self.deaf = Counter[int]()
        self.mute = Counter[int]()
        self._quality = quality
        self._drones = drones
        self._rng = rng
        self._last_arrival = defaultdict[tuple[int, int], float](float)
        self._stalled, self._stall_ends = 0, -math.inf
        self._next_stall = self._stall_gap_s() if quality.stall_s else math.inf

    def arrival(self, time: float, sender: int, receiver: int) -> float | None:
        """None if the packet is lost. As on TCP, it never overtakes the one before."""
        quality, rng = self._quality, self._rng
        if time >= self._next_stall:
            self._stalled, self._stall_ends = rng.choice(self._drones), time + quality.stall_s
            self._next_stall = self._stall_ends + self._stall_gap_s()
        if self.mute[sender] or self.deaf[receiver] or rng.random() < quality.loss:
            return None
        leaves = max(time, self._stall_ends) if self._stalled in (sender, receiver) else time
        arrival = leaves + quality.delay_s + quality.jitter_s * rng.expovariate(1)
        arrival = self._last_arrival[sender, receiver] = max(
            arrival, self._last_arrival[sender, receiver]
        )
        return arrival

    def _stall_gap_s(self) -> float:
        return self._quality.stall_every_s * self._rng.uniform(0.5, 1.5)
