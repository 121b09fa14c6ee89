"""Each rule of the table by itself, and then in flight."""

import math

import pytest

from lampyrid.runtime.config.autopilot import FailsafeConfig
from lampyrid.runtime.messages.flight import FlightPhase
from lampyrid.runtime.messages.vision import Bearings
from lampyrid.services.flight.failsafes import RULES, Facts, Failsafes, Response
from tests.conftest import ROOT
from tests.services.flight.rig import START, Rig

TRIGGERS = {
    "dead service": Facts(service_silence_s=3.1),
    "no host": Facts(orders_age_s=1.6),
    "no usable estimate": Facts(unlocalized_s=0.1, was_localized=True),
    "no plan": Facts(lacks_plan=True),
    "low battery": Facts(battery=0.19),
    "dead service for too long": Facts(service_silence_s=13.1),
    "no usable estimate for too long": Facts(unlocalized_s=60.1),
    "no odometry": Facts(odometry_age_s=0.6),
    "odometry reset": Facts(frame_jumped=True),
    "tracking error": Facts(tracking_error_m=0.8),
    "no host for too long": Facts(orders_age_s=11.6, resting_s=10.1),
    "no odometry for too long": Facts(odometry_age_s=5.6),
    "odometry resets for too long": Facts(steady_s=1.0),
    "tracking error for too long": Facts(tracking_error_m=0.8),
    "geofence": Facts(outside_fence_m=1.1),
}


def judged(*story):
    failsafes = Failsafes(FailsafeConfig())
    for time, facts in story:
        failsafes.update(time, facts)
    return failsafes


@pytest.mark.parametrize("rule", RULES, ids=lambda rule: rule.name)
def test_a_rule_triggers_and_clears_unless_it_ends_the_flight(rule):
    facts = TRIGGERS[rule.name]
    failsafes = judged((0, facts), (rule.lasting_s, facts))
    assert (failsafes.name, failsafes.response) == (rule.name, rule.response)
    failsafes.update(10, Facts())
    lands = rule.response in (Response.RETIRE, Response.LAND)
    assert failsafes.response is (rule.response if lands else Response.NONE)


@pytest.mark.parametrize("rule", RULES, ids=lambda rule: rule.name)
def test_the_manual_gives_each_rules_action(rule):
    page = (ROOT / "docs" / "failsafes.md").read_text()
    (row,) = (line for line in page.splitlines() if line.startswith(f"| {rule.name} |"))
    assert f"| {rule.response.name.lower()} |" in row


def test_the_worst_action_wins_and_a_milder_one_outlasts_it():
    low = Facts(battery=0.1, orders_age_s=2)
    failsafes = judged((0, low), (2, low._replace(odometry_age_s=1)))
    assert (failsafes.response, failsafes.landing_for) == (Response.HOLD, "low battery")
    failsafes.update(3, Facts())
    assert failsafes.response is Response.RETIRE


def test_a_brief_sag_is_no_low_battery():
    sag = Facts(battery=0.1)
    assert judged((0, sag), (1.9, sag), (2, Facts()), (2.1, sag)).response is Response.NONE


@pytest.mark.parametrize("facts", [Facts(tracking_error_m=0.5), Facts(resting_s=-0.1)])
def test_a_tracking_error_clears_only_at_rest_and_well_inside_the_limit(facts):
    assert judged((0, Facts(tracking_error_m=1)), (1, facts)).name == "tracking error"


def test_a_flight_may_begin_with_no_estimate():
    assert judged((0, Facts(unlocalized_s=30))).response is Response.NONE


def test_with_no_host_it_flies_its_path_on_time_and_lands_at_the_end(rig):
    path = rig.cruise()
    rig.order = None
    rig.until(lambda: rig.now >= path.end)
    assert rig.from_end_m(path) < 0.15
    assert rig.reach(FlightPhase.LANDING) == pytest.approx(10, abs=1)
    assert rig.lands_safely()
    assert rig.from_end_m(path) < 0.15
    assert rig.off_line_m(path) < 0.15


def test_a_host_that_comes_back_in_time_is_obeyed():
    rig = Rig("px4").take_off()
    order, rig.order = rig.order, None
    rig.run(8)
    assert rig.state.reason == "failsafe: no host"
    rig.order = order
    path = rig.go((2, 0, 0), 3)
    rig.run(6)
    assert (rig.state.phase, rig.state.reason) == (FlightPhase.FLYING, "")
    assert rig.from_end_m(path) < 0.1


def test_with_no_estimate_it_finishes_its_path_and_later_lands():
    rig = Rig("arducopter", failsafe={"estimate_land_after_s": 6})
    path = rig.cruise()
    rig.tell(localized=False)
    rig.run(1)
    assert rig.state.reason == "failsafe: no usable estimate"
    assert rig.reach(FlightPhase.LANDING) == pytest.approx(5, abs=0.1)
    assert rig.lands_safely()
    assert rig.from_end_m(path) < 0.15


def test_with_no_plan_it_hovers_at_the_end_of_the_last():
    rig = Rig("arducopter")
    path = rig.cruise()
    rig.tell(planned=False)
    rig.run(6)
    assert rig.state.reason == "failsafe: no plan"
    assert rig.from_end_m(path) < 0.1
    rig.tell(planned=True)
    rig.run(0.1)
    assert rig.state.reason == ""


def test_a_restarted_odometry_service_costs_only_the_path(rig):
    path = rig.cruise()
    rig.bridge = None
    rig.run(1)
    assert (rig.state.reason, rig.state.dropped) == ("failsafe: no odometry", path.plan)
    rig.start_bridge()
    rig.run(2)
    assert rig.off_line_m(path) < 0.15
    onward = rig.go((0, 2, 0), 3)
    rig.run(4)
    assert rig.from_end_m(onward) < 0.1


def test_with_everything_else_dead_it_stops_on_its_path_and_lands(rig):
    path = rig.cruise()
    rig.bridge = rig.order = None
    assert rig.lands_safely()
    assert rig.said("failsafe: no odometry for too long")
    assert rig.off_line_m(path) < 0.15


@pytest.mark.parametrize(
    ("shift", "turn_rad"), [((5, -3, 1), 0), ((0, 0, 0), 2), ((0.5, 0, 0), 0.3)]
)
def test_a_reset_of_the_estimate_makes_it_brake_rather_than_chase_the_jump(rig, shift, turn_rad):
    path, here = rig.cruise(), rig.position
    ahead = rig.sim.velocity / rig.speed
    rig.sim.reset_odometry(shift, turn_rad)
    rig.run(4)
    assert rig.odometry.epoch != path.epoch
    assert (rig.state.dropped, rig.state.phase) == (path.plan, FlightPhase.FLYING)
    assert math.dist(rig.position, here + ahead) < 0.3
    assert math.dist(rig.in_world(rig.state.rest), rig.position) < 0.1


def test_a_reset_during_the_climb_leaves_the_height_right(rig):
    rig.reach(FlightPhase.READY)
    rig.launch()
    rig.until(lambda: rig.position[2] > 0.6)
    rig.sim.reset_odometry((3, 3, -0.5), 1.0)
    rig.reach(FlightPhase.FLYING)
    rig.run(2)
    assert math.dist(rig.position, (*START[:2], 1.5)) < 0.3


def test_a_path_that_the_vehicle_cannot_follow_is_dropped():
    rig = Rig(
        "px4", parameters={"MPC_XY_VEL_MAX": 2.0}, autopilot={"check_parameters": False}
    ).take_off()
    path = rig.go((12, 0, 0), 3)
    rig.run(8)
    assert rig.said("failsafe: tracking error")
    assert (rig.state.dropped, rig.state.phase) == (path.plan, FlightPhase.FLYING)
    assert rig.speed < 0.1


def test_a_vehicle_that_is_blown_away_lands(rig):
    rig.take_off()
    vehicle = rig.sim.vehicle
    while rig.state.phase is FlightPhase.FLYING and rig.time < 20:
        vehicle.velocity = (1.0, 0.0, 0.0)
        rig.step()
    assert rig.state.reason == "failsafe: tracking error for too long"
    assert rig.lands_safely()


def test_a_dead_service_is_named_and_in_the_end_lands_the_drone():
    rig = Rig("px4")
    alive = rig.chatter = lambda: [Bearings(())]
    rig.take_off().chatter = list
    rig.run(4)
    assert rig.state.reason == "failsafe: dead service (the bearings service is silent)"
    rig.chatter = alive
    rig.run(0.5)
    assert rig.state.reason == ""
    rig.chatter = list
    assert rig.reach(FlightPhase.LANDING) == pytest.approx(13, abs=0.3)
    assert rig.lands_safely()
    rig.reach(FlightPhase.NOT_READY)
    assert rig.state.reason == "the bearings service is silent"


@pytest.mark.parametrize("failsafe", [{}, {"min_battery": 0, "min_battery_v": 14.0}])
def test_on_low_battery_it_takes_no_new_path_and_lands_at_the_end_of_its_own(firmware, failsafe):
    rig = Rig(firmware, failsafe=failsafe)
    path = rig.cruise()
    rig.sim.set_battery(0.18)
    rig.run(2.7)
    refused = rig.go((0, 3, 0), start=path.end)
    assert rig.lands_safely()
    assert rig.state.dropped == refused.plan
    assert rig.from_end_m(path) < 0.15
    rig.reach(FlightPhase.NOT_READY)
    assert rig.state.reason == "the battery is low"


def test_on_low_battery_a_long_path_is_cut_short():
    rig = Rig("arducopter").take_off()
    path = rig.go((60, 0, 0), 60)
    rig.run(5)
    rig.sim.set_battery(0.18)
    assert rig.lands_safely(10)
    assert rig.off_line_m(path) < 0.15


@pytest.mark.parametrize("shift", [(6, 0, 0), (0, 0, 2)])
def test_a_path_through_the_geofence_is_refused_even_after_a_reset(shift):
    rig = Rig("px4", failsafe={"geofence_radius_m": 5, "geofence_height_m": 3}).take_off()
    rig.sim.reset_odometry((30, 10, -4), 1.0)
    rig.run(1)
    rig.go(shift)
    rig.run(0.1)
    assert "it leaves the geofence" in rig.state.reason
    inside = rig.go((4.5, 0, 1))
    rig.run(0.1)
    assert rig.state.plan == inside.plan


def test_outside_the_geofence_it_lands():
    rig = Rig("px4", failsafe={"geofence_radius_m": 1, "max_tracking_error_m": 50}).take_off()
    while rig.state.phase is FlightPhase.FLYING and rig.time < 20:
        rig.sim.vehicle.velocity = (1.0, 0.0, 0.0)
        rig.step()
    assert rig.state.reason == "failsafe: geofence"
    assert math.dist(rig.position[:2], START[:2]) == pytest.approx(2, abs=0.15)
    assert rig.lands_safely()
