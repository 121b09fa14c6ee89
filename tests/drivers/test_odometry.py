"""Each source through its real transport."""

import math
import select
import socket
import subprocess
import sys
import time
from contextlib import closing

import msgpack
import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st

from lampyrid.drivers.autopilot.codec import Encoder
from lampyrid.drivers.odometry.sender_clock import SenderClock
from lampyrid.errors import InputError
from lampyrid.runtime.config.odometry import OdometryConfig
from lampyrid.services.odometry import OdometryService, open_source
from lampyrid.tools.sim.autopilot.line import Terminal
from tests.conftest import ROOT
from tests.drivers.autopilot.test_ports import free_udp_port

EXAMPLE = ROOT / "examples" / "send_odometry.py"
POSE = {"time": 100.0, "position": [1, 2, 3], "orientation": [0, 0, 0, 1]}


def bridge(**settings):
    config = OdometryConfig(**settings)
    return closing(OdometryService(config, open_source(config)))


def delivered(*messages, **settings):
    """What the bridge says when each message arrives at its time."""
    address = f"inproc://odometry-{time.monotonic_ns()}"
    with (
        bridge(source="socket", address=address, **settings) as service,
        zmq.Context.instance().socket(zmq.XPUB) as sender,
    ):
        sender.connect(address)
        while not sender.poll(10):
            list(service.tick(0))
        sender.recv()
        said = []
        for now, message in messages:
            sender.send(message if isinstance(message, bytes) else msgpack.packb(message))
            said += service.tick(now)
        return said


def test_the_example_sender_feeds_the_bridge(tmp_path_factory):
    address, good = f"ipc://{tmp_path_factory.mktemp('vio')}/poses", []
    with bridge(source="socket", address=address, timeout_s=4) as service:
        sender, deadline = (
            subprocess.Popen([sys.executable, EXAMPLE, address]),
            time.monotonic() + 60,
        )
        try:
            while len(good) < 8 and time.monotonic() < deadline:
                select.select(service.descriptors(), [], [], 1)
                good += [each for each in service.tick(time.monotonic()) if each.valid]
        finally:
            sender.kill()
            sender.wait()
    assert math.hypot(*good[-1].position) == pytest.approx(1)
    assert math.hypot(*good[-1].velocity) == pytest.approx(0.2, abs=0.01)


def test_a_message_may_hold_integers_and_keys_of_its_own():
    (said,) = delivered((100.01, POSE | {"velocity": [1, 0, 0], "quality": "good"}))
    assert (said.valid, said.time, said.position) == (True, 100, (1, 2, 3))


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        (b'{"time": 1}', "malformed"),
        ({"time": 100, "position": [1, 2, 3]}, "`orientation`"),
        (POSE | {"position": [1, 2]}, "$.position"),
        (POSE | {"time": math.nan}, "$.time"),
        (POSE | {"position": [math.nan, 0, 0]}, "not finite"),
        (POSE | {"velocity": [math.inf, 0, 0]}, "not finite"),
        (POSE | {"orientation": [0, 0, 0, 0]}, "no unit quaternion"),
        (POSE | {"valid": False}, "lost track"),
        (POSE | {"time": 1.8e9}, 'odometry.clock = "sender"'),
    ],
)
def test_a_bad_message_is_explained_and_the_next_good_one_taken(message, reason):
    bad, good = delivered((100, message), (100.01, POSE | {"velocity": [0, 0, 0]}))
    assert not bad.valid
    assert reason in bad.reason
    assert good.valid


@given(st.binary(max_size=200))
def test_no_bytes_stop_the_bridge(message):
    assert [said.valid for said in delivered((100, message))] == [False]


def test_a_senders_own_clock_is_converted_and_its_restart_is_a_new_epoch():
    still = POSE | {"velocity": [0, 0, 0]}
    arrivals = (50.0, 1.8e9), (50.13, 1.8e9 + 0.1), (50.2, 3.0)
    messages = [(now, still | {"time": stamp}) for now, stamp in arrivals]
    said = delivered(*messages, clock="sender", latency_s=0.04)
    assert [each.time for each in said] == pytest.approx([49.96, 50.06, 50.16], abs=1e-3)
    assert said[0].epoch == said[1].epoch < said[2].epoch


@pytest.mark.parametrize("drift", [-1e-4, 1e-4])
def test_a_senders_clock_is_followed_as_it_drifts(drift):
    clock = SenderClock(0.01)
    for step in range(36_000):
        now = step / 10
        local = clock.local_time(now + 0.01 + 0.005 * (step % 7), 500 + now * (1 + drift))
    assert local == pytest.approx(now, abs=0.001)


def test_an_address_that_cannot_be_used_is_refused():
    with pytest.raises(InputError, match=r"odometry\.address"):
        bridge(source="socket", address="5599")


def odometry_frame(stamp_s, *, component=197, frame=20, resets=0, quality=0):
    encoder, unknown = Encoder(1, component), [math.nan] * 21
    facing_right = math.sqrt(0.5), 0, 0, math.sqrt(0.5)
    motion = 1, 2, -3, facing_right, 0.5, 0, 0, 0, 0, 0
    encoder.mav.odometry_send(
        round(stamp_s * 1e6), frame, 12, *motion, unknown, unknown, resets, 3, quality
    )
    return encoder.take()


@pytest.fixture(params=["serial", "udp"])
def tracker(request):
    """Sends a frame as a tracking camera would, and returns what the bridge says of it."""
    terminal, port = Terminal(), free_udp_port()
    name = str(terminal.path) if request.param == "serial" else f"udp://127.0.0.1:{port}"
    settings = {"source": "mavlink", "port": name, "sensor_position_m": (0.1, 0, 0)}
    with bridge(**settings) as service, socket.socket(type=socket.SOCK_DGRAM) as sender:

        def send(now, frame):
            if request.param == "serial":
                terminal.give(frame)
            else:
                sender.sendto(frame, ("127.0.0.1", port))
            select.select(service.descriptors(), [], [], 10)
            return list(service.tick(now))

        assert "no ODOMETRY arrives" in next(service.tick(0)).reason
        yield send
    terminal.release()


def test_mavlink_odometry_is_turned_z_up_and_moved_to_the_centre(tracker):
    (said,) = tracker(10, odometry_frame(3))
    assert (said.valid, said.time) == (True, 10)
    assert (*said.position, *said.velocity) == pytest.approx((1, -1.9, 3, 0, -0.5, 0), abs=1e-6)


def test_mavlink_resets_faults_and_second_senders(tracker):
    (first,) = tracker(10, odometry_frame(3))
    assert tracker(10.02, odometry_frame(80, component=198)) == []
    assert tracker(10.05, odometry_frame(3.05, resets=1))[0].epoch == first.epoch
    assert tracker(10.1, odometry_frame(1.0, resets=1))[0].epoch > first.epoch
    assert "no valid pose" in tracker(10.2, odometry_frame(3.2, quality=-1))[0].reason
    assert "frame_id 4" in tracker(10.5, odometry_frame(3.5, frame=4))[0].reason
    assert tracker(12, odometry_frame(82, component=198))[0].valid


def test_a_tum_file_is_played_at_its_own_speed_and_its_end_is_reported(tmp_path):
    path = tmp_path / "walk.tum"
    path.write_text("".join(f"{1.4e9 + k / 20} {k / 20} 0 0 0 0 0 1\n" for k in range(21)))
    ticks = [7 + k / 50 for k in range(75)]
    with bridge(source="tum", file=str(path)) as service:
        heard = [(now, said) for now in ticks for said in service.tick(now)]
    good = [(now, said) for now, said in heard if said.valid]
    assert len(good) == 20
    for now, said in good:
        assert 0 <= now - said.time < 0.021
        assert (said.position[0], said.velocity[0]) == pytest.approx((said.time - 7, 1), abs=1e-4)
    assert heard[-1][1].reason == "walk.tum has ended"


@pytest.mark.parametrize("text", [None, "", "# only a comment\n", "1 2 3\n"])
def test_a_tum_file_with_no_poses_is_refused(tmp_path, text):
    if text is not None:
        (tmp_path / "walk.tum").write_text(text)
    with pytest.raises(InputError, match=r"walk\.tum"):
        bridge(source="tum", file=str(tmp_path / "walk.tum"))
