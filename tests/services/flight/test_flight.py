"""Flights in which nothing breaks, and orders that must not be obeyed."""

import math

import numpy as np
import pytest

from lampyrid.runtime.messages.flight import Action, FlightPhase, Order
from lampyrid.runtime.messages.link import Leadership
from lampyrid.tools.sim.autopilot import Drift
from lampyrid.trajectory import Trajectory
from tests.services.flight.rig import DRONE, HEIGHT_M, START, Rig, straight


def test_takes_off_follows_a_path_lands_and_can_do_it_again(rig):
    rig.take_off()
    assert math.dist(rig.position, np.add(START, (0, 0, HEIGHT_M))) < 0.15
    path = rig.go((6, -5, 1))
    trajectory, errors = path.trajectory(), []
    while rig.now < path.end:
        rig.run(0.1)
        errors.append(
            math.dist(rig.in_world(trajectory.sample(rig.now - path.start)), rig.position)
        )
    assert 0.01 < max(errors) < 0.15
    assert (rig.state.plan, rig.state.dropped) == (path.plan, 0)
    rig.tell(action=Action.LAND)
    assert rig.lands_safely()
    assert rig.from_end_m(path) < 0.15
    rig.take_off()
    assert rig.position[2] == pytest.approx(HEIGHT_M, abs=0.15)


def test_odometry_matches_the_true_motion_at_its_stamp(rig):
    rig.cruise()
    rig.run(1.0)
    odometry = rig.odometry
    then = rig.position - rig.sim.velocity * (rig.now - odometry.time)
    assert math.dist(rig.in_world(odometry.position), then) < 0.005
    assert rig.sim.world_from_local.rotation @ odometry.velocity == pytest.approx(
        rig.sim.velocity, abs=0.05
    )
    body = rig.sim.world_from_local @ rig.sim.pose.from_quaternion((0, 0, 0), odometry.orientation)
    assert body.rotation == pytest.approx(rig.sim.pose.rotation, abs=0.01)


def test_a_seed_gives_one_flight_and_the_odometry_drifts(firmware):
    def fly(seed):
        rig = Rig(firmware, seed=seed, drift=Drift(position=0.05, yaw=0.01))
        frame = rig.sim.world_from_local
        rig.cruise()
        assert math.dist(frame.translation, rig.sim.world_from_local.translation) > 0.02
        return rig.trail

    assert fly(1) == fly(1) != fly(2)


@pytest.mark.parametrize("action", list(Action))
def test_never_arms_without_a_launch(rig, action):
    rig.reach(FlightPhase.READY)
    rig.tell(action=action, launch=0 if action is Action.FLY else 1, takeoff_height_m=2)
    for _ in range(40):
        rig.run(0.1)
        assert not rig.sim.armed


def test_a_launch_is_used_once_even_across_a_restart(rig):
    rig.take_off().tell(action=Action.LAND)
    rig.reach(FlightPhase.READY)
    rig.tell(action=Action.FLY)
    rig.run(3)
    rig.start_flight()
    rig.run(5)
    assert rig.down
    assert rig.state.phase is FlightPhase.READY


def test_a_launch_first_heard_after_a_long_silence_is_not_flown():
    rig = Rig("px4")
    rig.reach(FlightPhase.READY)
    rig.order = None
    rig.run(6)
    rig.order = Order(DRONE, Action.FLY, launch=1, takeoff_height_m=2)
    rig.run(4)
    assert rig.down
    assert rig.state.launch == 1


def test_a_drone_that_becomes_ready_late_stays_down(rig):
    rig.sim.set_estimate_failed(True)
    rig.run(2)
    rig.launch()
    rig.run(4)
    rig.sim.set_estimate_failed(False)
    rig.run(4)
    assert rig.down
    assert "launch 1 refused: the autopilot has no valid position" in rig.state.reason


def test_another_drones_order_is_ignored():
    rig = Rig("arducopter").take_off()
    rig.publish([Order(DRONE + 1, Action.LAND)])
    rig.run(1)
    assert rig.state.phase is FlightPhase.FLYING


@pytest.mark.parametrize("news", [Leadership(5, 2, math.inf), Order(DRONE, Action.WAIT, term=5)])
def test_only_the_current_term_is_obeyed(news):
    rig = Rig("arducopter").take_off()
    rig.publish([news])
    rig.tell(action=Action.LAND, term=4)
    rig.run(2)
    assert (rig.state.phase, rig.state.reason) == (FlightPhase.FLYING, "failsafe: no host")
    rig.tell(term=5)
    rig.reach(FlightPhase.LANDING, 0.2)


@pytest.mark.parametrize("after_s", [0.1, 1.05, 2.5, 3.2])
def test_landing_during_the_take_off(rig, after_s):
    rig.reach(FlightPhase.READY)
    rig.launch()
    rig.run(after_s)
    rig.tell(action=Action.LAND)
    rig.reach(FlightPhase.READY, 10)
    assert rig.down
    assert not rig.sim.crashed


def test_hold_brakes_along_the_path_and_says_where_it_will_rest(rig):
    path = rig.cruise()
    rig.tell(action=Action.HOLD)
    rig.run(0.1)
    rest, rest_time = rig.state.rest, rig.state.rest_time
    assert rig.state.dropped == path.plan
    rig.until(lambda: rig.now > rest_time + 1.5, 3)
    assert math.dist(rig.in_world(rest), rig.position) < 0.1
    assert rig.off_line_m(path) < 0.1
    assert rig.from_end_m(path) > 2


def test_a_new_path_takes_over_from_the_old_in_mid_flight(rig):
    old = rig.cruise()
    onward = old.trajectory().after(rig.now + 0.3 - old.start)
    coefficients = (
        onward.coefficients + straight((0, 0, 0), (0, 2, 0), onward.duration).coefficients
    )
    new = rig.send(Trajectory(onward.durations, coefficients))
    rig.until(lambda: rig.now > new.end + 1)
    assert rig.state.plan == new.plan
    assert rig.from_end_m(new) < 0.1


def _unfinished(start):
    whole = straight(start, (3, 0, 0), 4)
    return Trajectory(np.array([2.0]), whole.coefficients)


def _broken(start):
    pieces = straight(start, (1, 0, 0), 2), straight(start, (1, 0, 0), 2)
    return Trajectory(np.array([2.0, 2.0]), np.vstack([each.coefficients for each in pieces]))


@pytest.mark.parametrize(
    ("make", "changes", "reason"),
    [
        (lambda at: straight(np.add(at, (1, 0, 0)), (1, 0, 0), 3), {}, "jump by 1.00 m"),
        (lambda at: straight(at, (40, 0, 0), 3), {}, "max_speed_m_s"),
        (lambda at: straight(at, (1, 0, 0), 3), {"epoch": 7}, "another odometry epoch"),
        (lambda at: straight(at, (1, 0, 0), 3), {"start": 1e9}, "starts more than"),
        (lambda at: straight(at, (4, 0, 0), 3), {"start": 0.0}, "late"),
        (_unfinished, {}, "doesn't end at rest"),
        (_broken, {}, "don't join"),
    ],
)
def test_a_bad_path_is_refused_and_the_earlier_one_flies_on(make, changes, reason):
    rig = Rig("arducopter").take_off()
    good = rig.go((1, 0, 0), 1.5)
    rig.run(0.1)
    bad = rig.send(make(rig.state.rest), **{"start": good.end} | changes)
    rig.until(lambda: rig.now > good.end + 1)
    assert (rig.state.plan, rig.state.dropped) == (good.plan, bad.plan)
    assert reason in rig.state.reason
    assert rig.from_end_m(good) < 0.1
