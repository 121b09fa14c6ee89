"""The examples that need other software, with stand-ins for it and Lampyrid's real drivers."""

import runpy
import sys
import time
from contextlib import closing
from types import SimpleNamespace as Fake

import numpy as np
import pytest

from lampyrid.drivers.camera.ring import RingCamera
from lampyrid.drivers.odometry.socket_source import SocketSource
from lampyrid.runtime.config.odometry import OdometryConfig
from tests.conftest import ROOT
from tests.drivers.test_cameras import until


@pytest.fixture
def run(monkeypatch):
    def run(name, arguments, modules):
        monkeypatch.syspath_prepend(ROOT / "examples")
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        for module, stand_in in modules.items():
            monkeypatch.setitem(sys.modules, module, stand_in)
        runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")

    return run


def test_the_raspberry_pi_example_feeds_the_ring(run, tmp_path):
    reader, frames, numbers = RingCamera(tmp_path / "front"), [], iter(range(1, 21))

    def capture_arrays(names):
        if frame := reader.read(0):
            frames.append((frame.time, frame.image.tolist()))
        number = next(numbers)
        planes = np.full((6, 64), 128, np.uint8)
        planes[:4, :8] = number
        return [planes], {"SensorTimestamp": number * 10**9, "ExposureTime": 1000}

    def nothing(*_, **__):
        pass

    camera = Fake(
        configure=nothing,
        create_video_configuration=nothing,
        start=nothing,
        capture_arrays=capture_arrays,
    )
    modules = {"picamera2": Fake(Picamera2=lambda index: camera)}
    with closing(reader), pytest.raises(StopIteration):
        run("picamera_ring.py", [tmp_path / "front", "--size", 8, 4], modules)
    assert frames == [(pytest.approx(n - 0.0005), [[n] * 8] * 4) for n in range(1, 21)]


def test_the_ros_2_example_keeps_a_pose_s_age(run):
    address, callbacks, heard = "inproc://ros2-example", [], []
    source = SocketSource(Fake(address=address, clock=OdometryConfig().clock))
    pose = Fake(position=Fake(x=1, y=2, z=3), orientation=Fake(x=0, y=0, z=0.6, w=0.8))
    stamp = Fake(sec=1_700_000_000, nanosec=750_000_000)
    node = Fake(
        create_subscription=lambda kind, topic, callback, quality: callbacks.append(callback),
        get_clock=lambda: Fake(now=lambda: Fake(nanoseconds=1_700_000_002 * 10**9)),
    )

    def publish():
        callbacks[0](Fake(header=Fake(stamp=stamp), pose=Fake(pose=pose)))
        return source.read(time.monotonic())

    def spin(node):
        heard.extend(until(publish))

    modules = {
        "rclpy": Fake(init=lambda: None, create_node=lambda name: node, spin=spin),
        "rclpy.qos": Fake(qos_profile_sensor_data=None),
        "nav_msgs.msg": Fake(Odometry=None),
    }
    with closing(source):
        before = time.monotonic()
        run("ros2_odometry.py", ["/odometry", address], modules)
    assert (heard[0].position, heard[0].orientation) == ((1, 2, 3), (0, 0, 0.6, 0.8))
    assert before <= heard[0].time + 1.25 <= time.monotonic()
