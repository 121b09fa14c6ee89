"""The computer that runs a whole simulation stalls, as when it shares its cores with other work."""

from lampyrid.runtime.messages.operation import Phase
from lampyrid.tools.sim.scenario import load_scenario
from lampyrid.tools.sim.virtual.swarm import STEP_S, VirtualSwarm

STALL_S = 1.1
SHORT = [
    "swarm.firmware=arducopter",
    "bearings.source=geometric",
    "mission.open_air=true",
    "forest.trunks=0",
]


def stall(swarm):
    """The world stands still too, and catches up just after the services have woken."""
    for machine in swarm.machines.values():
        for name in machine.processes:
            machine.pause(name, STALL_S)
    swarm._steps += round((STALL_S + 0.15) / STEP_S)


def fly_until(swarm, condition):
    while not condition():
        assert not swarm.flight.is_over(swarm.kernel.now), swarm.flight.record.events
        swarm.step()


def test_a_stall_while_arming_weaving_or_travelling_costs_time_and_not_the_flight():
    swarm = VirtualSwarm(load_scenario("demo", [*SHORT, "route.waypoints=[[6, 0, 2.5]]"]), 1)
    record = swarm.flight.record
    for phase, after_s in ((Phase.TAKING_OFF, 1.0), (Phase.WEAVING, 1.5), (Phase.TRAVELLING, 2.0)):
        fly_until(swarm, lambda phase=phase: phase in record.phase_began)
        for _ in range(round(after_s / STEP_S)):
            swarm.step()
        stall(swarm)
    fly_until(swarm, lambda: record.arrived)
    assert [drone.flight.phase for drone in record.status.drones] == ["flying"] * 3
