import subprocess
import sys
import time
from contextlib import closing

import cv2
import msgspec
import numpy as np
import pytest

from lampyrid.drivers.camera.playback import play_images, play_video
from lampyrid.drivers.camera.ring import RingCamera, RingWriter
from lampyrid.drivers.led.sysfs import KernelLed
from lampyrid.errors import InputError
from lampyrid.geometry import Pose
from lampyrid.runtime.config.vision import BlinkConfig, CameraConfig
from lampyrid.runtime.messages.vision import Blobs, CameraHealth
from lampyrid.services.bearings import BearingService
from lampyrid.services.camera import CameraService, open_source
from lampyrid.services.led import LedService
from lampyrid.tools.sim.optics.devices import MemoryCamera
from lampyrid.tools.sim.optics.scene import BACK_TO_BACK, Optics

SIZE = (752, 480)
CONFIG = BACK_TO_BACK[0]


def until(condition):
    deadline = time.monotonic() + 60
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.002)
    return result


def played(source, count):
    with closing(source):
        first = until(lambda: source.read(100))
        assert source.read(100) is None
        frames = [first] + [until(lambda: source.read(200)) for _ in range(count - 1)]
        assert "has ended" in until(lambda: source.read(200) or source.problem)
    return [frame.time - 100 for frame in frames], [frame.image.mean() for frame in frames]


def test_a_video_plays_by_its_own_timestamps(tmp_path):
    path = tmp_path / "flight.avi"
    writer = cv2.VideoWriter(str(path), cv2.VideoWriter.fourcc(*"MJPG"), 50, (64, 48))
    for number in range(40):
        writer.write(np.full((48, 64, 3), 5 * number, np.uint8))
    writer.release()
    times, levels = played(play_video(path, 60), 40)
    assert times == pytest.approx(np.arange(40) / 50)
    assert levels == pytest.approx(5 * np.arange(40), abs=3)


@pytest.mark.parametrize(
    ("names", "times"),
    [
        (["f9", "f10", "f11"], [0, 0.02, 0.04]),
        (["000000000001", "000000000002", "000000000003"], [0, 0.02, 0.04]),
        (["1403636579000000000", "1403636579010000000", "1403636579050000000"], [0, 0.01, 0.05]),
    ],
)
def test_a_folder_plays_in_order_of_its_names(names, times, tmp_path):
    for level, name in enumerate(names):
        cv2.imwrite(str(tmp_path / f"{name}.PNG"), np.full((4, 4), level, np.uint8))
    (tmp_path / "._f1.png").write_text("left by macOS")
    assert played(play_images(tmp_path, 50), 3) == (pytest.approx(times), [0, 1, 2])


def test_a_recording_that_cannot_be_played_is_refused(tmp_path):
    (tmp_path / "notes.mp4").write_text("not a video")
    with pytest.raises(InputError, match="not a video"):
        play_video(tmp_path / "notes.mp4", 60)
    with pytest.raises(InputError, match="holds no images"):
        play_images(tmp_path, 60)


def write_frames(writer, numbers):
    for number in numbers:
        writer.begin()[:] = number
        writer.publish(number)


def read_frames(camera, now):
    return [(frame.time, frame.image[0, 0]) for frame in iter(lambda: camera.read(now), None)]


def test_a_ring_gives_whole_frames_in_order_even_after_an_overrun(tmp_path):
    writer = RingWriter(tmp_path / "ring", 8, 4, slots=4)
    with closing(RingCamera(tmp_path / "ring")) as camera:
        assert not read_frames(camera, 0)
        write_frames(writer, range(1, 3))
        assert read_frames(camera, 0) == [(1, 1), (2, 2)]
        write_frames(writer, range(3, 20))
        writer.begin()[:2] = 99
        assert read_frames(camera, 0) == [(17, 17), (18, 18), (19, 19)]


RACING_WRITER = """
import itertools, pathlib, sys
from lampyrid.drivers.camera.ring import RingWriter
writer = RingWriter(pathlib.Path(sys.argv[1]), 752, 480, slots=2)
for number in itertools.count():
    writer.begin()[:] = number % 256
    writer.publish(number)
"""


def test_a_writer_that_laps_the_reader_never_tears_a_frame_or_swaps_its_stamp(tmp_path):
    with (
        closing(RingCamera(tmp_path / "ring")) as camera,
        subprocess.Popen([sys.executable, "-c", RACING_WRITER, "ring"], cwd=tmp_path) as writer,
    ):
        try:
            for _ in range(150):
                frame = until(lambda: camera.read(time.monotonic()))
                assert (frame.image == frame.time % 256).all()
        finally:
            writer.terminate()


def test_a_ring_waits_for_its_writer_and_follows_a_restart(tmp_path):
    with closing(RingCamera(tmp_path / "ring")) as camera:
        assert not read_frames(camera, 0)
        assert "Start the program" in camera.problem
        (tmp_path / "ring").write_text("something else")
        assert not read_frames(camera, 1)
        assert "not a frame ring" in camera.problem
        for now in (2, 3):
            writer = RingWriter(tmp_path / "ring", 8, 4)
            read_frames(camera, now)
            write_frames(writer, [now])
            assert (read_frames(camera, now), camera.problem) == ([(now, now)], "")


@pytest.mark.parametrize(
    ("size", "rate_hz", "offset_s", "cause"),
    [
        (SIZE, 60, 0, None),
        (SIZE, 30, 0, "`blink.frame_rate_hz` on every drone"),
        ((640, 480), 60, 0, "calibration is for 752×480"),
        (SIZE, 60, 1e9, "another clock"),
    ],
)
def test_the_camera_service_reports_its_health(size, rate_hz, offset_s, cause):
    source, said = MemoryCamera(size, 6), []
    service = CameraService([msgspec.structs.replace(CONFIG, latency_ms=8)], [source])
    for now in np.arange(rate_hz + 5) / rate_hz:
        source.publish(now + offset_s)
        said += service.tick(now)
    (health,) = (message for message in said if isinstance(message, CameraHealth))
    if cause:
        assert cause in health.problem
    else:
        assert (health.problem, health.frame_rate_hz) == ("", pytest.approx(60, abs=1.5))
        assert said[0].frames[0].time == -0.008


def test_the_simulator_s_files_drive_the_real_drivers(tmp_path):
    optics = Optics([1, 2], np.random.default_rng(0), tmp_path, observers=[1])
    rig = msgspec.convert(optics.tables(1)["camera"], tuple[CameraConfig, ...])
    LedService(2, BlinkConfig(), KernelLed(tmp_path / optics.tables(2)["led"]["path"])).tick(0)
    extractor, seen = BearingService(1, [1, 2], rig, BlinkConfig()), []
    poses = {1: Pose.from_yaw((0, 0, 1), np.pi / 2), 2: Pose.from_yaw((3, -4, 1), 0)}
    with closing(CameraService(rig, [open_source(each) for each in rig])) as camera:
        while (now := optics.next_frame_at) < 1.2:
            optics.render(now, poses)
            for message in camera.tick(now):
                if isinstance(message, Blobs):
                    extractor.handle(now, message)
            seen += [bearing for report in extractor.tick(now) for bearing in report.seen]
    assert seen[-1].target == 2
    assert seen[-1].direction == pytest.approx((-0.8, -0.6, 0), abs=0.005)
