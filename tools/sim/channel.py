"""What the radio does to each IP packet: one shared channel, loss in bursts, delay and stalls."""

import math
import random
from collections import Counter, defaultdict
from collections.abc import Sequence

from lampyrid.tools.sim.scenario import RadioQuality

IP_HEADER_BYTES = 28  # IPv4 and UDP.
FRAME_HEADER_BYTES = 36  # 802.11's header and checksum, and LLC.
ACCESS_S = 180e-6  # For each frame of 802.11a/g: DIFS, the mean back-off, preamble, SIFS and ACK.
LONGEST_QUEUE_S = 2.0  # A packet that would wait longer for the channel is dropped.


class Channel:
    """`deaf` and `mute` count the faults that now keep each machine from hearing or being heard.

    `cut` counts those between just two machines, by the `frozenset` of their ids.
    """

    def __init__(self, quality: RadioQuality, drones: Sequence[int], rng: random.Random) -> None:
        self.deaf = Counter[int]()
        self.mute = Counter[int]()
        self.cut = Counter[frozenset[int]]()
        self.busy_s = 0.0
        """For how long the channel has carried packets, if its bandwidth is limited."""
        self._quality = quality
        self._drones = drones
        self._rng = rng
        self._free_at = -math.inf
        self._last_arrival = defaultdict[tuple[int, int], float](float)
        self._last_fate: dict[tuple[int, int], tuple[float, bool]] = {}
        self._stalled, self._stall_ends = 0, -math.inf
        self._next_stall = self._stall_gap_s() if quality.stall_s else math.inf

    def arrival(self, time: float, sender: int, receiver: int, payload_bytes: int) -> float | None:
        """When a UDP packet arrives; None if it is lost. As on Wi-Fi, it overtakes no other."""
        quality, rng, pair = self._quality, self._rng, (sender, receiver)
        if time >= self._next_stall:
            self._stalled, self._stall_ends = rng.choice(self._drones), time + quality.stall_s
            self._next_stall = self._stall_ends + self._stall_gap_s()
        if self.mute.get(sender) or (sent := self._transmit(time, payload_bytes)) is None:
            return None
        if self.deaf.get(receiver) or (self.cut and self.cut[frozenset(pair)]):
            return None
        if quality.loss and self._is_lost(sent, pair):
            return None
        leaves = max(sent, self._stall_ends) if self._stalled in pair else sent
        arrival = leaves + quality.delay_s + quality.jitter_s * rng.expovariate(1)
        arrival = self._last_arrival[pair] = max(arrival, self._last_arrival[pair])
        return arrival

    def _transmit(self, time: float, payload_bytes: int) -> float | None:
        """When the packet has been sent. All machines' packets take the channel in turn."""
        if (bandwidth_bit_s := self._quality.bandwidth_bit_s) is None:
            return time
        if self._free_at > time + LONGEST_QUEUE_S:
            return None
        bits = 8 * (payload_bytes + IP_HEADER_BYTES + FRAME_HEADER_BYTES)
        airtime_s = ACCESS_S + bits / bandwidth_bit_s
        self._free_at = max(self._free_at, time) + airtime_s
        self.busy_s += airtime_s
        return self._free_at

    def _is_lost(self, time: float, pair: tuple[int, int]) -> bool:
        """Gilbert's model in continuous time: each direction of each pair fades on its own.

        It is faded for a share p = `loss` of the time, in spells of b = `burst_s` on average. A
        time t after being in state x (1 if faded), P(faded) = p + (x − p) exp(−t / (b (1 − p))).
        """
        loss, (then, was_lost) = self._quality.loss, self._last_fate.get(pair, (-math.inf, False))
        memory_s = self._quality.burst_s * (1 - loss)
        kept = math.exp((then - time) / memory_s) if memory_s else 0.0
        lost = self._rng.random() < loss + (was_lost - loss) * kept
        self._last_fate[pair] = time, lost
        return lost

    def _stall_gap_s(self) -> float:
        return self._quality.stall_every_s * self._rng.uniform(0.5, 1.5)
