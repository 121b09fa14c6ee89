"""What a swarm puts on the air while it travels, in virtual time."""

import time
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

from lampyrid.runtime.messages.base import Message
from lampyrid.runtime.messages.operation import Phase
from lampyrid.runtime.messages.planning import PlanRequest
from lampyrid.runtime.service import Service
from lampyrid.tools.sim.channel import IP_HEADER_BYTES
from lampyrid.tools.sim.scenario import Scenario
from lampyrid.tools.sim.score import Summary, score
from lampyrid.tools.sim.virtual.swarm import VirtualSwarm

SPAN_S = 8.0  # From the start of travel, where the map grows fastest.


@dataclass
class Traffic:
    """`rates` has a value for each name and unit. `replans_s` are the planner's CPU times."""

    rates: dict[tuple[str, str], float] = field(default_factory=dict)
    replans_s: list[float] = field(default_factory=list)
    summary: Summary | None = None


def measure(scenario: Scenario, seed: int, *, to_the_end: bool = False) -> Traffic:
    swarm, traffic = VirtualSwarm(scenario, seed), Traffic()
    record = swarm.flight.record
    for drone in scenario.swarm.ids:
        _time_plans(swarm.machines[drone].processes["planner"].service, traffic.replans_s)
    while Phase.TRAVELLING not in record.phase_began and not swarm.flight.is_over(swarm.kernel.now):
        swarm.step()
    traffic.rates = _rates(swarm)
    if to_the_end:
        flight = swarm.fly(lambda *_: None)
        traffic.summary = score(scenario, flight.site.obstacles, record)
    return traffic


def _time_plans(planner: Service, times_s: list[float]) -> None:
    handle = planner.handle

    def timed(now: float, message: Message) -> Iterable[Message]:
        began, said = time.process_time(), list(handle(now, message))
        if isinstance(message, PlanRequest) and message.waypoints:
            times_s.append(time.process_time() - began)
        return said

    planner.handle = timed  # type: ignore[method-assign]


def _rates(swarm: VirtualSwarm) -> dict[tuple[str, str], float]:
    """Messages are counted as the link hands them over, and the wire with its IP headers."""
    transports = {drone: swarm.links[drone].transport for drone in swarm.flight.record.truth}
    before = {drone: transport.sent.copy() for drone, transport in transports.items()}
    wire, packets = Counter[int](), Counter[int]()

    def count(sender: int, receiver: int, datagram: bytes) -> None:
        wire[sender] += len(datagram) + IP_HEADER_BYTES
        packets[sender] += 1

    swarm.air.wiretap, end = count, swarm.kernel.now + SPAN_S
    while swarm.kernel.now < end:
        swarm.step()
    swarm.air.wiretap, host = None, swarm.flight.record.leases[-1][0]
    sent = {drone: transport.sent - before[drone] for drone, transport in transports.items()}
    maps = [by_topic.pop("map_change", 0) for by_topic in sent.values()]
    totals = {
        ("the host sends", "kB/s"): sent.pop(host).total() / 1000,
        ("any other drone sends", "kB/s"): max(it.total() for it in sent.values()) / 1000,
        ("map changes of one drone", "kB/s"): max(maps) / 1000,
        ("the host on the wire", "kB/s"): wire[host] / 1000,
        ("all machines on the wire", "kB/s"): wire.total() / 1000,
        ("the host's packets", "a second"): packets[host],
        ("all machines' packets", "a second"): packets.total(),
    }
    return {name: total / SPAN_S for name, total in totals.items()}
