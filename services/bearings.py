"""The bearing extractor: blobs and odometry in, a bearing for each team-mate in sight out."""

import math
from collections.abc import Iterable, Sequence

from lampyrid.drivers.camera.rig import load_camera
from lampyrid.runtime.config.drone import DroneConfig
from lampyrid.runtime.config.vision import BlinkConfig, CameraConfig
from lampyrid.runtime.messages.base import Message
from lampyrid.runtime.messages.odometry import Odometry
from lampyrid.runtime.messages.vision import Bearing, Bearings, Blobs, FrameBlobs
from lampyrid.runtime.service import Every, Service
from lampyrid.vision.attitude import Attitude
from lampyrid.vision.blink import pattern_for, reading_rate_hz
from lampyrid.vision.led_tracker import Tracker

RATE_HZ = 20.0

_MAX_ODOMETRY_LAG_S = 0.3
_MAX_WAITING_FRAMES = 1000


class BearingService(Service):
    """Frames wait for the odometry of their moment. If it has stopped, they go on without it."""

    def __init__(
        self, drone: int, fleet: Sequence[int], cameras: Sequence[CameraConfig], blink: BlinkConfig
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
        self._report = Every(1 / RATE_HZ)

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
        seen = [Bearing(each.time, drone, each.direction) for drone, each in sightings]
        return (Bearings(tuple(bearing for bearing in seen if bearing.target != self._drone)),)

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
    return BearingService(config.id, config.fleet.ids, config.camera, config.blink)
