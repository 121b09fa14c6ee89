"""What the host concludes about a drone from its reports."""

import numpy as np
import pytest

from lampyrid.geometry import Pose
from lampyrid.runtime.messages.flight import FlightPhase, FlightState, Path
from lampyrid.runtime.messages.odometry import Odometry
from lampyrid.runtime.messages.placement import Placement
from lampyrid.runtime.messages.report import Report
from lampyrid.services.host.drone import Drone
from lampyrid.trajectory import Trajectory

START, EAST, NORTH = (0.0, 0.0, 2.0), (8.0, 0.0, 2.0), (0.0, 8.0, 2.0)
PLACED = Placement.of(Pose.from_yaw((100, 0, 0), 0.0), drone=1, epoch=0, sigma_m=0.1)


def path_to(end, plan, start):
    return Path.of(Trajectory.through([START, end], 4.0), plan=plan, epoch=0, start=start)


def report(drone, time, *, epoch=0, at=START, rest=START, rest_time=0.0, **flight):
    odometry = Odometry(time, at, (0.0, 0.0, 0.0, 1.0), (0.0, 0.0, 0.0), epoch, valid=True)
    state = FlightState(FlightPhase.FLYING, rest=rest, rest_time=rest_time, **flight)
    drone.hear(time, Report(1, time, (odometry,), (), state))


def track_ends(drone):
    drone.locate(PLACED)
    return [tuple(np.array(track.points[-1]) / 100 - (100, 0, 0)) for track in drone.tracks]


@pytest.fixture
def eastbound():
    drone = Drone(1)
    report(drone, 10.0)
    drone.propose(path_to(EAST, 1, 11.0))
    report(drone, 10.1, plan=1, rest=EAST, rest_time=15.0)
    return drone


def test_a_drone_that_has_not_answered_may_be_on_either_path(eastbound):
    eastbound.propose(path_to(NORTH, 2, 11.1))
    eastbound.forget_if_silent(60.0)
    assert not eastbound.is_steerable
    assert track_ends(eastbound) == [EAST, NORTH]


def test_a_refused_path_leaves_the_earlier_one(eastbound):
    eastbound.propose(path_to(NORTH, 2, 11.1))
    report(eastbound, 10.2, plan=1, dropped=2, rest=EAST, rest_time=15.0)
    assert eastbound.is_steerable
    assert track_ends(eastbound) == [EAST]


def test_a_path_is_ruled_out_only_once_it_can_no_longer_arrive(eastbound):
    eastbound.propose(path_to(NORTH, 2, 11.1))
    report(eastbound, 12.0, plan=1, rest=EAST, rest_time=15.0)
    assert track_ends(eastbound) == [EAST, NORTH]
    report(eastbound, 13.0, plan=1, rest=EAST, rest_time=15.0)
    assert track_ends(eastbound) == [EAST]


def test_a_drone_that_brakes_is_steered_again_from_where_it_rests(eastbound):
    stop = (3.0, 0.0, 2.0)
    report(eastbound, 12.0, at=(2.0, 0.0, 2.0), plan=1, dropped=1, rest=stop, rest_time=12.7)
    assert not eastbound.is_steerable
    assert track_ends(eastbound) == [stop]
    report(eastbound, 12.8, at=stop, plan=1, dropped=1, rest=stop, rest_time=12.7)
    assert eastbound.is_steerable
    assert tuple(eastbound.positions(np.array([20.0]))[0]) == stop


def test_a_drone_whose_odometry_was_reset_keeps_its_last_tracks(eastbound):
    assert track_ends(eastbound) == [EAST]
    report(eastbound, 12.0, epoch=1, at=NORTH, plan=1, dropped=1, rest=NORTH)
    assert track_ends(eastbound) == [EAST]


def test_a_new_host_takes_up_the_path_that_the_last_one_ordered():
    drone = Drone(1)
    drone.recall([path_to(EAST, 1, 11.0), path_to(NORTH, 2, 11.1)])
    report(drone, 12.0, plan=1, rest=EAST, rest_time=15.0)
    assert drone.is_steerable
    assert track_ends(drone) == [EAST]


def test_a_drone_that_keeps_refusing_is_left_out_for_a_while(eastbound):
    for plan in (2, 3):
        eastbound.propose(path_to(NORTH, plan, 11.1))
        report(eastbound, 10.0 + plan / 10, plan=1, dropped=plan, rest=EAST, rest_time=15.0)
    assert not eastbound.is_steerable
    report(eastbound, 14.0, plan=1, dropped=3, rest=EAST, rest_time=15.0)
    assert eastbound.is_steerable


def test_the_tracks_of_a_drone_whose_flight_service_died_begin_where_that_happened(eastbound):
    stranded = Odometry(30.0, (1.0, 0.0, 2.0), (0.0, 0.0, 0.0, 1.0), (0.0, 0.0, 0.0), valid=True)
    eastbound.hear(30.0, Report(1, 30.0, (stranded,), (), None))
    assert track_ends(eastbound) == [EAST]
    assert eastbound.tracks[0].points[0] == (10_000, 0, 200)
