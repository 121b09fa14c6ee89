"""The operator's direct orders and the pilot's take-over, at one drone."""

import math

from lampyrid.drivers.autopilot.codec import CurrentMode, Decoder, Encoder
from lampyrid.runtime.messages.flight import Action, FlightPhase
from lampyrid.runtime.messages.verbs import Verb
from lampyrid.services.flight.memory import Memory, Record
from tests.services.flight.rig import Rig

CONTROL = {"px4": "Offboard", "arducopter": "Guided"}
PILOT = {"px4": "Position", "arducopter": "Loiter"}


def test_a_stop_is_done_once_the_vehicle_rests_and_holds_until_the_host_knows_of_it(rig):
    rig.tell(after=1)
    rig.cruise()
    here = rig.position
    assert not rig.command(Verb.STOP, 2).done
    rig.until(lambda: rig.command(Verb.STOP, 2).done, 2)
    assert rig.speed < 0.35
    rig.run(1)
    rig.go()
    rig.run(2)
    assert math.dist(rig.position, here) < 1.5
    assert (rig.state.command, rig.state.halt) == (2, Verb.STOP)
    rig.tell(after=3)
    path = rig.go((2, 0, 0), 3)
    rig.run(1)
    assert (rig.state.plan, rig.state.command, rig.state.halt) == (path.plan, 3, None)


def test_a_replayed_order_does_nothing_even_after_a_restart(rig):
    rig.tell(after=1)
    assert rig.take_off().command(Verb.STOP, 2).void_below == 0
    rig.tell(after=5)
    rig.run(0.5)
    rig.order, order = None, rig.order
    rig.start_flight()
    rig.run(4)
    for number, alone in ((2, False), (4, False), (5, True)):
        assert rig.command(Verb.LAND, number, alone=alone).void_below == 5
    rig.order = order
    rig.run(1)
    assert rig.state.phase is FlightPhase.FLYING
    rig.command(Verb.LAND, 6, alone=True)
    assert rig.lands_safely()


def test_a_stop_in_the_climb_lands_and_one_in_the_descent_is_refused(rig):
    rig.reach(FlightPhase.READY, 60)
    rig.launch()
    rig.until(lambda: rig.position[2] > 0.5)
    rig.command(Verb.STOP, 1)
    rig.until(lambda: rig.command(Verb.STOP, 1).done, 2)
    assert "it is landing" in rig.command(Verb.STOP, 2).refusal
    assert rig.lands_safely()
    assert rig.said("the take-off was called off")


def test_a_brief_take_over_is_seen_and_outlasts_a_restart_until_resume(any_rig):
    rig = any_rig(vision=True).take_off()
    rig.sim.pilot_takes_over()
    rig.run(0.4)
    rig.sim.pilot_takes_over(CONTROL[rig.family])
    rig.run(0.3)
    assert rig.state.phase is FlightPhase.RELEASED
    rig.sim.pilot_takes_over()
    rig.run(1)
    rig.start_flight()
    rig.run(4)
    assert rig.state.phase is FlightPhase.RELEASED
    assert rig.state.airborne
    rig.until(lambda: rig.command(Verb.RESUME, 9, alone=True).done, 4)
    assert rig.state.phase is FlightPhase.FLYING


def test_a_pilots_drone_that_is_left_in_our_mode_is_not_picked_up_by_a_restart():
    rig = Rig("arducopter").take_off()
    rig.sim.pilot_takes_over()
    rig.run(0.5)
    rig.sim.pilot_takes_over("Guided")
    rig.start_flight()
    rig.run(1.5)
    assert (rig.sim.mode, rig.state.phase) == ("Guided", FlightPhase.RELEASED)


def test_a_take_over_that_crosses_our_land_command_is_given_back(any_rig):
    rig = any_rig(vision=True).take_off(3.0)
    held, write = [], rig.port.write
    land = bytes([21, 0, 1, 1])  # MAV_CMD_NAV_LAND, and its target.
    rig.port.write = lambda data: held.append(data) if land in data else write(data)
    rig.tell(action=Action.LAND)
    rig.until(lambda: held, 3)
    rig.sim.pilot_takes_over()
    rig.reach(FlightPhase.RELEASED, 0.45)
    write(held[0])
    rig.until(lambda: rig.flight.session.telemetry.mode == rig.flight.session.firmware.land_mode, 1)
    rig.run(2)
    assert rig.sim.mode == PILOT[rig.family]
    assert rig.position[2] > 1.5


def test_the_memory_outlasts_its_process_and_a_damaged_one_favours_the_pilot(tmp_path):
    Memory(tmp_path).note(command=2**63, halt=2**63, own=2**63, released=True)
    Memory(tmp_path).note(command=7, released=False)
    assert Memory(tmp_path).record == Record(7, 2**63, 2**63)
    (tmp_path / "flight.json").write_text("{")
    assert Memory(tmp_path).record.released


def test_our_current_mode_is_mavlinks():
    from pymavlink.dialects.v20 import development

    theirs = development.MAVLink_current_mode_message(3, 393216, 196608)
    frame = theirs.pack(development.MAVLink(None, 1, 1))
    assert CurrentMode(393216, 196608, 3).pack(Encoder(1, 1).mav) == frame
    (packet,) = Decoder([CurrentMode.id]).feed(frame)
    assert (packet.custom_mode, packet.intended_custom_mode) == (393216, 196608)
