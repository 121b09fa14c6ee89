import subprocess
import sys
import time
from contextlib import closing

import msgpack
import numpy as np
import pytest

from lampyrid.drivers.points import MAX_POINTS, Scan, SocketPoints, decode_scan, encode_scan
from lampyrid.errors import InputError
from lampyrid.geometry import Pose, as_vector
from lampyrid.mapping import SwarmMap
from lampyrid.runtime.config.mapper import MapperConfig
from lampyrid.runtime.messages.mapping import MapReceipt, Teammate, Teammates
from lampyrid.runtime.messages.odometry import Odometry
from lampyrid.runtime.messages.vision import Bearing, Bearings
from lampyrid.services.mapper import MapperService
from lampyrid.tools.sim.lidar import Lidar, MemoryPoints
from tests.conftest import ROOT
from tests.mapping.scenes import AS_IS, BOX, EMPTY, TRUNK, aloft, at

STEP_S = 0.02


class Flight:
    """A drone that spins on the spot, and whose odometry is late and out of step with its scans."""

    def __init__(self):
        self.points, self.host = MemoryPoints(), SwarmMap()
        self.service = MapperService(1, MapperConfig(), self.points)
        self.steps, self.epoch, self.valid = 0, 0, True
        self.sent, self.neighbours = [], []

    @staticmethod
    def pose(time):
        return at(0, 0, yaw=3 * time)

    def fly(self, seconds, world=TRUNK, *, linked=True, others=(), alter=None, hint=None):
        lidar = Lidar(world, MapperConfig(), self.steps)
        for _ in range(round(seconds / STEP_S)):
            self.steps += 1
            now = self.steps * STEP_S
            if self.steps % 5 == 0:
                scan = lidar.scan(now, self.pose(now), others(now) if callable(others) else others)
                self.points.send(alter(scan) if alter else scan)
            if hint:
                self.service.handle(now, hint(now))
            then = self.pose(now - 0.07)
            place = as_vector(then.translation), then.quaternion, (0, 0, 0)
            odometry = Odometry(now - 0.07, *place, self.epoch, self.valid)
            self.neighbours += self.service.handle(now, odometry)
            for change in self.service.tick(now):
                self.sent.append(change)
                if linked:
                    self.service.handle(now, MapReceipt(1, *self.host.apply(now, change)))
        return self

    def obstacles(self):
        return aloft(self.host.obstacle_map(AS_IS, BOX))

    def has_the_trunk_alone(self):
        points = self.obstacles()
        return len(points) > 50 and np.abs(TRUNK.distances(points)).max() < 0.15


@pytest.mark.parametrize(
    "alter",
    [
        None,
        lambda scan: Scan(scan.time, scan.points[:, [1, 2, 0]] * (-1, -1, 1), "optical"),
        lambda scan: Scan(scan.time, Flight.pose(scan.time).apply(scan.points), "odometry"),
    ],
    ids=["sensor", "optical", "odometry"],
)
def test_scans_in_each_frame_reach_the_host_at_their_own_pose(alter):
    assert Flight().fly(1, alter=alter).has_the_trunk_alone()


def test_changes_lost_on_the_air_are_repaired():
    flight = Flight().fly(1, EMPTY).fly(1, linked=False)
    assert not len(flight.obstacles())
    flight.valid = False  # No further scan can make up for the loss.
    assert flight.fly(0.5).has_the_trunk_alone()


def test_a_new_host_is_sent_everything():
    flight = Flight().fly(1)
    flight.host, flight.valid = SwarmMap(), False
    assert flight.fly(0.7).has_the_trunk_alone()


def test_no_blocks_are_sent_while_no_host_answers():
    flight = Flight().fly(2, linked=False)
    assert flight.sent
    assert not any(change.blocks for change in flight.sent)


def test_a_jump_of_the_odometry_starts_a_new_map():
    flight = Flight().fly(1)
    flight.epoch = 1
    flight.fly(0.5, EMPTY)
    assert flight.host.epoch(1) == 1
    assert not len(flight.obstacles())


@pytest.mark.parametrize(
    "hint",
    [
        lambda now: Teammates(1, now, (Teammate(2, (2.2, 2, 2), (0, 0, 0), 0.1),)),
        lambda now: Bearings(
            (Bearing(now - 0.1, 2, as_vector(Flight.pose(now - 0.1).inverse().apply((2, 2, 2)))),)
        ),
    ],
    ids=["estimate", "bearing"],
)
def test_a_team_mate_is_left_out(hint):
    assert not Flight().fly(1, others=[(2, 2, 2)]).has_the_trunk_alone()
    assert Flight().fly(1, others=[(2, 2, 2)], hint=hint).has_the_trunk_alone()


def late_bearings(others):
    def hint(now):
        then = round(now - 0.25, 1)
        directions = Flight.pose(then).inverse().apply(others(then))
        return Bearings(
            tuple(Bearing(then, n, as_vector(to)) for n, to in enumerate(directions, 2))
        )

    return hint


@pytest.mark.parametrize(
    "others",
    [lambda time: [(-2, 3 * time - 4, 2.3)], lambda time: [(0.4, 6, 2), (-0.2, 3, 2)]],
    ids=["passing fast", "two in one cone"],
)
def test_team_mates_found_along_late_bearings_are_given_with_their_ranges(others):
    flight = Flight().fly(2.5, others=others, hint=late_bearings(others))
    settled = [message for message in flight.neighbours if message.time > 0.75]
    assert len(settled) == 17
    for message in settled:
        found = [other.position for other in message.others]
        np.testing.assert_allclose(found, others(message.time), atol=0.2)


def test_a_bearing_to_a_drone_out_of_range_gives_no_neighbour():
    def others(time):
        return [(20, 2.5, 1)]

    assert not Flight().fly(1, others=others, hint=late_bearings(others)).neighbours


@pytest.mark.parametrize(
    ("alter", "cause"),
    [
        (lambda scan: Scan(1.8e9, scan.points), "monotonic clock"),
        (lambda scan: Scan(scan.time, scan.points[:0]), "uncovered"),
        (lambda scan: None, "check that points reach"),
    ],
)
def test_a_useless_sensor_is_reported_once_and_claims_no_scan(alter, cause, caplog):
    flight = Flight().fly(4, alter=alter)
    (warning,) = caplog.messages
    assert cause in warning
    assert not flight.sent


def test_a_drone_with_no_sensor_says_nothing():
    service = MapperService(1, MapperConfig(), None)
    service.handle(0, Odometry(0, (0, 0, 0), Pose.identity().quaternion, (0, 0, 0), valid=True))
    assert not list(service.tick(1))
    assert service.wake_at == np.inf


def test_a_scan_survives_the_wire():
    scan = Scan(2.5, np.arange(12, dtype=np.float32).reshape(3, 4).T, "optical")
    back = decode_scan(encode_scan(scan))
    assert (back.time, back.frame, back.points.tolist()) == (2.5, "optical", scan.points.tolist())


@pytest.mark.parametrize(
    ("packet", "cause"),
    [
        ({"points": b""}, "time"),
        ({"time": float("nan"), "points": b""}, "time"),
        ({"time": 1, "points": [[1, 2, 3]]}, "points"),
        ({"time": 1, "points": bytes(16)}, "three float32"),
        ({"time": 1, "points": b"", "frame": "map"}, "frame"),
        ({"time": 1, "points": bytes(12 * MAX_POINTS + 12)}, "Thin it"),
    ],
)
def test_a_bad_message_is_refused_with_its_cause(packet, cause):
    with pytest.raises(InputError, match=cause):
        decode_scan(msgpack.packb(packet))


def test_the_example_sender_feeds_the_socket(tmp_path):
    example, address = ROOT / "examples/send_points.py", f"ipc://{tmp_path}/p"
    with (
        closing(SocketPoints(address)) as source,
        subprocess.Popen([sys.executable, example, address]) as sender,
    ):
        deadline = time.monotonic() + 60
        while (scan := source.read()) is None and time.monotonic() < deadline:
            time.sleep(0.01)
        sender.terminate()
    assert scan.points.shape == (121 * 61, 3)
    assert (scan.points[:, 0] == 4).all()


def test_an_address_that_cannot_be_bound_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"mapper\.source"):
        SocketPoints(f"ipc://{tmp_path}/missing/points")


def test_the_mounting_turns_about_x_then_y_then_z():
    nose_down = MapperConfig(sensor_rpy_deg=(0, 90, 0)).mounting()
    np.testing.assert_allclose(nose_down.apply((1, 0, 0)), (0, 0, -1), atol=1e-12)
    rolled_and_turned = MapperConfig(sensor_rpy_deg=(90, 0, 90)).mounting()
    np.testing.assert_allclose(rolled_and_turned.apply(np.eye(3)), np.eye(3)[[1, 2, 0]], atol=1e-12)
