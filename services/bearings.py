"""The bearing extractor: blobs and odometry in, a bearing for each team-mate in sight out."""

import math
from collections.abc import Iterable, Sequence

from lampyrid.drivers.camera.rig import load_camera
from lampyrid.geometry import Vector, as_vector
from lampyrid.runtime.config.drone import DroneConfig
from lampyrid.runtime.config.vision import BlinkConfig, CameraConfig
from lampyrid.runtime.messages.base import Message
from lampyrid.runtime.messages.hardware import StatedHardware
from lampyrid.runtime.messages.odometry import Odometry
from lampyrid.runtime.messages.vision import Bearing, Bearings, Blobs, FrameBlobs
from lampyrid.runtime.service import Every, Service
from lampyrid.vision.attitude import Attitude
from lampyrid.vision.blink import pattern_for, reading_rate_hz
from lampyrid.vision.led_tracker import Tracker

RATE_HZ = 20.0
"""Of bearings to each team-mate. The estimator averages them, and more would only cost airtime."""

_HARDWARE_PERIOD_S = 1.0
"""How often the stated hardware is repeated, for a link or a log that started later."""
_MAX_ODOMETRY_LAG_S = 0.3
"""Odometry that is older counts as stopped, and frames no longer wait for it."""
_MAX_WAITING_FRAMES = 1000
"""Bounds the memory if frames are stamped far in the future: some seconds of all cameras."""


class BearingService(Service):
    """Frames wait for the odometry of their moment. If it has stopped, they go on without it."""

    def __init__(
        self,
        drone: int,
        fleet: Sequence[int],
        cameras: Sequence[CameraConfig],
        blink: BlinkConfig,
        led_position_m: Vector = (0.0, 0.0, 0.0),
        odometry_scale: float = 1.0,
    ) -> None:
        # Its own pattern is among them, so that its reflections are known for what they are.
        patterns = {
            each: pattern_for(each, blink.scheme, blink.frame_rate_hz) for each in (drone, *fleet)
        }
        self._drone, self._cameras = drone, [load_camera(camera) for camera in cameras]
        rate_hz = reading_rate_hz(blink.scheme, blink.frame_rate_hz)
        self._tracker = Tracker(self._cameras, patterns, rate_hz)
        self._attitude = Attitude()
        self._waiting: list[FrameBlobs] = []
        self._report, self._restate = Every(1 / RATE_HZ), Every(_HARDWARE_PERIOD_S)
        positions = tuple(as_vector(camera.mounting.translation) for camera in self._cameras)
        self._hardware = StatedHardware(drone, led_position_m, positions, odometry_scale)

    def handle(self, now: float, message: Message) -> Iterable[Message]:
        if isinstance(message, Blobs):
            self._waiting += [each for each in message.frames if each.camera < len(self._cameras)]
            del self._waiting[:-_MAX_WAITING_FRAMES]
        elif isinstance(message, Odometry) and message.valid:
            self._attitude.add(message.time, message.orientation, message.epoch)
        return ()

    def tick(self, now: float) -> Iterable[Message]:
        is_due, self.wake_at = self._report.due(now), self._report.next
        if not is_due:
            return ()
        self._track(now)
        sightings = sorted(self._tracker.take_bearings().items())
        seen = tuple(
            Bearing(each.time, drone, each.direction, each.camera)
            for drone, each in sightings
            if drone != self._drone
        )
        return (Bearings(seen, self._hardware if self._restate.due(now) else None),)

    def _track(self, now: float) -> None:
        has_odometry = now - self._attitude.newest < _MAX_ODOMETRY_LAG_S
        known_until = self._attitude.newest if has_odometry else math.inf
        ready = sorted((each for each in self._waiting if each.time <= known_until), key=_time)
        self._waiting = [each for each in self._waiting if each.time > known_until]
        directions = [
            iter(camera.directions([each.centres for each in ready if each.camera == index]))
            for index, camera in enumerate(self._cameras)
        ]
        for frame in ready:
            spots = next(directions[frame.camera])
            self._tracker.add_frame(frame.camera, frame.time, spots, *self._attitude.at(frame.time))


def _time(frame: FrameBlobs) -> float:
    return frame.time


def create(config: DroneConfig) -> Service:
    return BearingService(
        config.id,
        config.fleet.ids,
        config.camera,
        config.blink,
        config.led.position_m,
        config.odometry.scale,
    )
