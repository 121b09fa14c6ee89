"""Finding flights in a folder of logs, and putting them on one clock."""

import math
import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from lampyrid.errors import InputError
from lampyrid.geometry import Pose, as_vector
from lampyrid.runtime.messages.estimation import Estimate
from lampyrid.runtime.messages.flight import FlightPhase, FlightState
from lampyrid.runtime.messages.link import LinkHealth, PeerOffset
from lampyrid.runtime.messages.odometry import Odometry
from lampyrid.runtime.messages.placement import Placement
from lampyrid.tools.analysis.logs.clocks import Clock, write_zero
from lampyrid.tools.analysis.logs.flights import open_flight
from lampyrid.tools.analysis.logs.measurements import read_measurements
from lampyrid.tools.analysis.logs.placements import Placements
from tests.runtime.log.rig import origin_of, pose, write_log


def power_up(folder, serial, clocks, airborne=(), seconds=100, stall_s=0.0):
    """Each drone logs a pose a second whose x is the true time. `clocks` take that to its own."""
    for drone, clock in clocks.items():
        said = []
        for time in range(seconds):
            now, error_s = clock(time), stall_s * (time % 7 == 0)
            offsets = {
                peer: PeerOffset(100 * serial + peer, now - other(time) + error_s)
                for peer, other in clocks.items()
                if abs(peer - drone) == 1
            }
            flies = any(start <= time < end for start, end in airborne)
            said += [
                (now, LinkHealth((), 0, 0, {}, 100 * serial + drone, offsets)),
                (now, FlightState(FlightPhase.FLYING if flies else FlightPhase.READY)),
                (now, pose(now, (float(time), float(serial), 0.0))),
            ]
        # A board with no clock battery: each power-up seems earlier than the last.
        stamps = {"serial": serial, "opened_s": clock(0), "wall_s": 1e9 - 1000 * serial}
        origin = replace(origin_of(drone, f"boot {serial}"), **stamps)
        write_log(folder / str(drone) / f"{serial}.mcap", said, origin)


def positions(folder, number=None):
    return np.array([it.message.position for it in open_flight(folder, number)[0].read(Odometry)])


def test_drifting_clocks_are_joined_through_a_drone_that_heard_both(tmp_path):
    clocks = {1: Clock(50.0), 2: Clock(7000.0, 1 + 5e-5), 3: Clock(3.0, 1 - 8e-5)}
    power_up(tmp_path, 1, clocks, seconds=600, stall_s=0.4)
    write_zero(tmp_path / "1", 50.0)
    heard = list(open_flight(tmp_path)[0].read(Odometry))
    assert len(heard) == 1800
    assert max(abs(it.time - it.message.position[0]) for it in heard) < 0.003


def test_times_are_the_first_drones_wall_clock_by_default(tmp_path):
    power_up(tmp_path, 1, {1: Clock(50.0), 2: Clock(9.0)}, seconds=5)
    first, *_, last = open_flight(tmp_path)[0].read(Odometry)
    assert (first.time, last.time) == pytest.approx((1e9 - 1000, 1e9 - 996), abs=1e-5)


def test_flights_are_counted_across_landings_and_power_ups(tmp_path):
    clocks = {1: Clock(50.0), 2: Clock(9.0)}
    power_up(tmp_path, 1, clocks, [(10, 30), (51, 70)])
    power_up(tmp_path, 2, clocks, [(20, 30)])
    power_up(tmp_path, 3, clocks)
    assert "holds 3 flights" in open_flight(tmp_path)[1][0]
    assert set(positions(tmp_path)[:, 1]) == {2}
    assert positions(tmp_path, 1).max(axis=0).tolist() == [40, 1, 0]
    assert positions(tmp_path, 2).min(axis=0).tolist() == [40, 1, 0]


def test_a_folder_as_people_copy_it_opens(tmp_path):
    power_up(tmp_path / "Flüge 2026", 1, {1: Clock(50.0), 2: Clock(9.0)}, seconds=5)
    shutil.copy(tmp_path / "Flüge 2026/1/1.mcap", tmp_path / "1 - Copy.MCAP")
    (tmp_path / "._1.mcap").write_bytes(b"\0\5\x16\7")
    (tmp_path / "empty.mcap").touch()
    flight, notes = open_flight(tmp_path)
    assert len(list(flight.read(Odometry))) == 10
    assert notes == [f"Skipped {tmp_path / 'empty.mcap'}: empty."]


def test_two_copies_that_differ_are_refused(tmp_path):
    power_up(tmp_path, 1, {1: Clock(50.0)}, seconds=5)
    (tmp_path / "early.mcap").write_bytes((tmp_path / "1/1.mcap").read_bytes()[:-200])
    with pytest.raises(InputError, match="copies of one log that differ"):
        open_flight(tmp_path)


@given(yaw=st.floats(-math.pi, math.pi), shift=st.floats(-100, 100), placed=st.integers(0, 1))
def test_a_reset_of_the_odometry_is_bridged(tmp_path_factory, yaw, shift, placed):
    """The drone flies along x at 2 m/s, and only one of its two epochs is ever placed."""
    frames, said = (Pose.identity(), Pose.from_yaw((shift, 3, -1), yaw)), []
    for time in np.arange(0, 2, 0.05).tolist():
        epoch = int(time > 1)
        body = frames[epoch] @ Pose.from_yaw((2 * time, 0, 1), 0.3)
        velocity = as_vector(frames[epoch].rotation @ (2, 0, 0))
        place = as_vector(body.translation), body.quaternion
        said.append((time, pose(time, *place, velocity=velocity, epoch=2**62 + epoch)))
    placement = Placement.of(frames[placed].inverse(), drone=1, epoch=2**62 + placed, sigma_m=0)
    said.append((2.0, Estimate(1, 2.0, "certified", "", 1.0, (placement,))))
    path = tmp_path_factory.mktemp("reset") / "a.mcap"
    write_log(path, said)
    flight, _ = open_flight(path)
    measurements = read_measurements(flight)
    in_common = Placements(flight, measurements).in_hindsight()[1]
    for track in (measurements.recording().odometry[1], in_common):
        assert track.positions == pytest.approx(np.outer(track.times, (2, 0, 0)) + np.eye(3)[2])
        assert len(track.times) == 40
