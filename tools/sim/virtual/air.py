"""Radios and vote storage for links that run in virtual time."""

from collections.abc import Callable, Sequence
from functools import partial

from lampyrid.runtime.election import Vote
from lampyrid.runtime.topics import LINK
from lampyrid.tools.sim.channel import Channel
from lampyrid.tools.sim.virtual.kernel import Kernel, Machine


class Air:
    def __init__(self, kernel: Kernel, channel: Channel) -> None:
        self.wiretap: Callable[[int, int, bytes], None] | None = None
        """Is given the sender, the receiver and every datagram."""
        self._kernel = kernel
        self._channel = channel
        self._radios: dict[int, MemoryRadio] = {}

    def radio(self, node: int, machine: Machine) -> "MemoryRadio":
        self._radios[node] = MemoryRadio(partial(self._carry, node), partial(machine.wake, LINK))
        return self._radios[node]

    def _carry(self, sender: int, receiver: int, datagram: bytes) -> None:
        if self.wiretap:
            self.wiretap(sender, receiver, datagram)
        arrival = self._channel.arrival(self._kernel.now, sender, receiver, len(datagram))
        if arrival is not None and receiver in self._radios:
            self._kernel.at(arrival, partial(self._radios[receiver].arrive, datagram))


class MemoryRadio:
    def __init__(self, carry: Callable[[int, bytes], None], wake: Callable[[], None]) -> None:
        self._carry = carry
        self._wake = wake
        self._arrived: list[bytes] = []

    def arrive(self, datagram: bytes) -> None:
        self._arrived.append(datagram)
        self._wake()

    def send(self, peer: int, datagram: bytes) -> None:
        self._carry(peer, datagram)

    def receive(self) -> list[bytes]:
        datagrams, self._arrived = self._arrived, []
        return datagrams

    def descriptors(self) -> Sequence[int]:
        return ()

    def close(self) -> None:
        self._arrived.clear()


class MemoryVotes:
    def __init__(self) -> None:
        self._vote = Vote()

    def load(self) -> Vote:
        return self._vote

    def save(self, vote: Vote) -> None:
        self._vote = vote
