"""The pilot, the cable, the autopilot and this computer's own processes go wrong."""

import math

import pytest

from lampyrid.errors import InputError
from lampyrid.runtime.messages.flight import Action, FlightPhase
from tests.services.flight.rig import Rig

CONTROL_MODES = ("Offboard", "Guided")


def test_the_pilot_keeps_the_vehicle_until_a_new_launch(rig):
    rig.cruise()
    rig.sim.pilot_takes_over()
    pilots_mode = rig.sim.mode
    rig.reach(FlightPhase.RELEASED, 1.1)
    assert "the pilot switched to" in rig.state.reason
    rig.run(2)
    rig.tell(action=Action.LAND)
    rig.run(2)
    rig.start_flight()
    rig.run(3)
    assert (rig.sim.mode, rig.state.phase) == (pilots_mode, FlightPhase.RELEASED)
    here = rig.position
    rig.launch()
    rig.reach(FlightPhase.FLYING, 3)
    rig.run(1)
    assert rig.sim.mode in CONTROL_MODES
    assert math.dist(rig.position, here) < 0.15


def test_it_stays_out_when_the_pilot_switches_back_to_guided():
    rig = Rig("arducopter").take_off()
    rig.sim.pilot_takes_over()
    rig.run(1)
    rig.sim.pilot_takes_over("Guided")
    rig.run(2)
    assert rig.state.phase is FlightPhase.RELEASED


def test_a_landing_order_on_old_news_does_not_undo_the_pilot():
    rig = Rig("px4").take_off()
    heard = rig.flight.session.telemetry
    rig.until(lambda: 0.4 < rig.now - heard.heartbeat_at < 0.5)
    rig.sim.pilot_takes_over()
    rig.tell(action=Action.LAND)
    rig.run(3)
    assert rig.sim.mode == "Position"


def test_the_pilot_can_break_off_a_landing(rig):
    rig.take_off().tell(action=Action.LAND)
    rig.until(lambda: rig.position[2] < 1.1)
    rig.sim.pilot_takes_over()
    rig.run(5)
    assert rig.state.phase is FlightPhase.RELEASED
    assert rig.position[2] > 0.5


def test_it_lets_go_when_the_autopilot_fails_safe(rig):
    rig.cruise()
    rig.sim.set_estimate_failed(True)
    rig.reach(FlightPhase.RELEASED, 1.2)
    assert "an autopilot failsafe switched to Land" in rig.state.reason
    rig.sim.set_estimate_failed(False)
    assert rig.lands_safely()


def test_a_whole_flight_through_line_noise(rig):
    rig.sim.set_line_noise(0.002)  # That spoils about 4 in 10 of PX4's poses.
    path = rig.cruise()
    rig.until(lambda: rig.now > path.end + 1)
    assert rig.from_end_m(path) < 0.15
    rig.tell(action=Action.LAND)
    assert rig.lands_safely()


def test_a_brief_break_in_the_cable_does_not_end_the_path(rig):
    path = rig.cruise()
    rig.sim.pull_cable()
    rig.run(0.3)
    rig.sim.plug_cable()
    rig.until(lambda: rig.now > path.end + 1)
    assert rig.from_end_m(path) < 0.1


@pytest.mark.parametrize("speed_m_s", [2, 4])
def test_with_the_cable_pulled_it_comes_down_within_a_seconds_flight(firmware, speed_m_s):
    rig = Rig(firmware).take_off()
    path = rig.go((4 * speed_m_s, 0, 0))
    rig.until(lambda: rig.now > (path.start + path.end) / 2)
    here = rig.position
    rig.sim.pull_cable()
    assert rig.lands_safely()
    assert math.dist(rig.position[:2], here[:2]) < speed_m_s + 0.3
    assert rig.off_line_m(path) < 0.3
    assert rig.state.reason == "no heartbeat from the autopilot"
    rig.sim.plug_cable()
    rig.reach(FlightPhase.READY)
    rig.run(3)
    assert rig.down


def _pull_cable(rig, duration_s):
    rig.sim.pull_cable()
    rig.run(duration_s)
    rig.sim.plug_cable()


def _kill(rig, duration_s):
    rig.flight = None
    rig.run(duration_s)
    rig.start_flight()


def _pause(rig, duration_s):
    paused, rig.flight = rig.flight, None
    rig.run(duration_s)
    rig.flight = paused


@pytest.mark.parametrize("outage", [_pull_cable, _kill, _pause])
@pytest.mark.parametrize("duration_s", [0.6, 1.1])
def test_after_an_outage_it_hovers_where_it_is_or_the_autopilot_lands(rig, outage, duration_s):
    path = rig.cruise()
    here = rig.position
    outage(rig, duration_s)
    rig.run(4)
    assert math.dist(rig.position[:2], here[:2]) < 2.3
    assert rig.off_line_m(path) < 0.3
    if rig.sim.mode == "Guided" or duration_s < 0.9:
        assert rig.state.phase is FlightPhase.FLYING
    if rig.state.phase is FlightPhase.FLYING:
        assert rig.state.dropped == path.plan
        onward = rig.go((0, 1, 0), 2)
        rig.run(3)
        assert rig.from_end_m(onward) < 0.1
    else:
        assert rig.lands_safely()


@pytest.mark.parametrize(
    ("duration_s", "jumps", "kept"), [(1.3, False, True), (1.3, True, False), (2.5, False, False)]
)
def test_a_short_stall_keeps_the_odometry_frame_unless_that_jumped(rig, duration_s, jumps, kept):
    rig.cruise()
    epoch, paused, rig.flight = rig.odometry.epoch, rig.flight, None
    rig.run(duration_s - 0.2)
    if jumps:
        rig.sim.reset_odometry(turn_rad=0.0)
    rig.run(0.2)
    rig.flight = paused
    rig.run(1)
    assert rig.odometry.valid
    assert (rig.odometry.epoch == epoch) is kept


@pytest.mark.parametrize("after_s", [0.5, 1.5, 3.0, 4.0])
def test_a_restart_during_the_take_off_ends_in_a_hover_or_on_the_ground(rig, after_s):
    rig.reach(FlightPhase.READY)
    rig.launch()
    rig.run(after_s)
    _kill(rig, 1.0)
    rig.run(0.5)
    rig.until(lambda: rig.state.phase in (FlightPhase.FLYING, FlightPhase.READY))
    assert rig.down == (rig.state.phase is FlightPhase.READY)
    assert not rig.sim.crashed


def test_a_restart_with_no_host_lands(rig):
    rig.cruise()
    rig.order = None
    _kill(rig, 0.5)
    assert rig.lands_safely()


def test_a_reboot_on_the_ground_begins_a_new_epoch_and_it_flies_after(rig):
    rig.reach(FlightPhase.READY)
    rig.run(3)
    epoch = rig.odometry.epoch
    rig.sim.reboot()
    rig.reach(FlightPhase.NOT_READY, 1.1)
    assert not rig.odometry.valid
    rig.take_off()
    assert rig.flight.session.reboots == 1
    assert rig.odometry.epoch > epoch
    assert rig.now - rig.odometry.time < 0.05


def test_a_reboot_in_flight_never_rearms(rig):
    rig.cruise()
    rig.sim.reboot()
    for _ in range(80):
        rig.run(0.1)
        assert not rig.sim.armed
    assert rig.sim.crashed
    assert "lost the autopilot in flight" in rig.state.reason


def test_the_autopilots_reason_for_not_arming_is_shown(firmware):
    rig = Rig(firmware, failsafe={"min_battery": 0.0})
    rig.sim.set_battery(0.03)
    rig.run(5)
    assert rig.state.phase is FlightPhase.NOT_READY
    assert "won't arm yet: " in rig.state.reason
    assert "battery" in rig.state.reason.lower()
    rig.sim.set_battery(1.0)
    rig.reach(FlightPhase.READY)
    rig.launch()
    rig.reach(FlightPhase.TAKING_OFF)
    rig.sim.set_battery(0.03)
    rig.until(lambda: rig.said("did not arm: "))
    assert "battery" in rig.state.reason.lower()


def test_arducopter_without_an_origin_says_so():
    rig = Rig("arducopter", autopilot={"origin": None})
    rig.run(4)
    assert "autopilot.origin" in rig.state.reason


def test_a_baud_rate_too_low_for_either_firmware_is_refused_at_once():
    with pytest.raises(
        InputError, match=r"needs \d+ baud or more: raise autopilot.baud from 38400"
    ):
        Rig("px4", autopilot={"baud": 38_400})


def test_a_baud_rate_too_low_for_the_firmware_found_keeps_it_on_the_ground():
    rig = Rig("px4", autopilot={"baud": 57_600}, baud=57_600)
    rig.run(3)
    rig.launch()
    rig.run(4)
    assert rig.down
    assert "PX4 needs" in rig.state.reason


@pytest.mark.parametrize(("firmware", "baud"), [("px4", 115_200), ("arducopter", 57_600)])
def test_it_flies_at_the_lowest_usual_baud_rate_that_it_accepts(firmware, baud):
    rig = Rig(firmware, autopilot={"baud": baud}, baud=baud)
    path = rig.cruise()
    rig.until(lambda: rig.now > path.end + 1)
    assert rig.from_end_m(path) < 0.1


def test_a_line_slower_than_configured_is_found_by_measuring():
    rig = Rig("px4", baud=57_600)
    rig.run(6)
    assert "under 20 poses a second" in rig.state.reason


def test_a_port_full_of_garbage_points_to_the_baud_rate():
    rig = Rig("px4")
    rig.sim.set_line_noise(1.0)
    rig.run(1)
    assert "Check autopilot.baud" in rig.state.reason


@pytest.mark.parametrize("rate", [0.972, 1.03])
def test_an_autopilot_whose_clock_runs_at_another_rate_is_flown_all_the_same(firmware, rate):
    rig = Rig(firmware, clock_rate=rate)
    path = rig.cruise()
    rig.until(lambda: rig.now > path.end + 20)
    assert rig.from_end_m(path) < 0.1
    assert rig.now - rig.odometry.time < 0.06
    assert not rig.said("failsafe")


def test_a_renamed_parameter_is_judged_and_named_in_its_new_unit():
    rig = Rig("arducopter")
    rig.sim.parameters["WP_SPD_DN"] = rig.sim.parameters["WPNAV_SPEED_DN"] / 100

    class Renamed(dict):
        def __contains__(self, name):
            return name != "WPNAV_SPEED_DN" and super().__contains__(name)

    rig.sim.parameters = read = Renamed(rig.sim.parameters)
    rig.reach(FlightPhase.READY)
    read["WP_SPD_DN"] = 1.0
    rig.reach(FlightPhase.NOT_READY)
    assert "set WP_SPD_DN to 1.5 or more (it is 1)" in rig.state.reason


def test_px4_that_starts_in_a_mode_it_cannot_arm_in_still_becomes_ready():
    rig = Rig("px4")
    rig.run(0.1)
    rig.sim.pilot_takes_over("Hold")
    rig.take_off()


def test_a_parameter_that_is_never_reported_is_named():
    rig = Rig("px4")
    del rig.sim.parameters["COM_LOW_BAT_ACT"]
    rig.run(5)
    assert "doesn't report COM_LOW_BAT_ACT" in rig.state.reason
