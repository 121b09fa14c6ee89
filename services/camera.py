"""Turns every camera's frames into blobs. Images go no further than this process."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path

import cv2

from lampyrid.drivers.camera.rig import load_camera
from lampyrid.drivers.camera.ring import RingCamera
from lampyrid.drivers.camera.source import Frame, FrameSource
from lampyrid.formats.calibration import read_calibration
from lampyrid.runtime.config.drone import DroneConfig
from lampyrid.runtime.config.vision import CameraConfig
from lampyrid.runtime.messages.base import Message
from lampyrid.runtime.messages.vision import Blobs, CameraHealth, FrameBlobs
from lampyrid.runtime.service import Every, Service
from lampyrid.vision.blobs import find_blobs

MAX_BLOBS = 64
"""For each frame. Past that, only the brightest are kept."""

# Frames carry their capture time, so taking them in batches costs latency and no accuracy.
_POLL_S = 1 / 20
_MAX_FRAMES_PER_POLL = 16  # At 240 Hz a poll brings 12. This bounds the time of one tick.
_HEALTH_S = 1.0  # Between reports: long enough to count the frame rate to a few percent.
# Of the configured frame rate. A bit lasts 1.5 frames, so below two thirds some bits go unseen.
_MIN_RATE_SHARE = 0.75
_MAX_CLOCK_ERROR_S = 2.0  # A frame stamped farther than this from now is of another clock.

_log = logging.getLogger(__name__)


class CameraService(Service):
    def __init__(self, cameras: Sequence[CameraConfig], sources: Sequence[FrameSource]) -> None:
        pairs = enumerate(zip(cameras, sources, strict=True))
        self._channels = [_Channel(index, config, source) for index, (config, source) in pairs]
        self._poll = Every(_POLL_S)
        self._health_since: float | None = None

    def tick(self, now: float) -> Iterator[Message]:
        self._poll.due(now)
        self.wake_at = self._poll.next
        frames = [frame for channel in self._channels for frame in channel.take(now)]
        if frames:
            yield Blobs(tuple(frames))
        if self._health_since is None:
            self._health_since = now
        elif now - self._health_since >= _HEALTH_S:
            span_s, self._health_since = now - self._health_since, now
            yield from (channel.health(span_s) for channel in self._channels)
            if not self._channels:
                yield CameraHealth(0, 0.0, "no camera is configured")

    def close(self) -> None:
        for channel in self._channels:
            channel.source.close()


class _Channel:
    """One camera, with what has been seen of it since the last health report."""

    def __init__(self, index: int, config: CameraConfig, source: FrameSource) -> None:
        self.source = source
        self._index, self._config = index, config
        self._size = load_camera(config).lens.size
        self._frame_count = 0
        self._refusal = ""
        self._logged = ""

    def take(self, now: float) -> Iterator[FrameBlobs]:
        for _ in range(_MAX_FRAMES_PER_POLL):
            frame = self.source.read(now)
            if frame is None:
                return
            if refusal := self._check(frame, now):
                self._refusal = refusal
                continue
            self._frame_count += 1
            blobs = find_blobs(frame.image, min_contrast=self._config.min_contrast, limit=MAX_BLOBS)
            yield FrameBlobs(frame.time - self._config.latency_ms / 1000, self._index, tuple(blobs))

    def health(self, span_s: float) -> CameraHealth:
        rate_hz, wanted_hz = self._frame_count / span_s, self._config.frame_rate_hz
        problem = self._refusal or self.source.problem
        if not problem and rate_hz < _MIN_RATE_SHARE * wanted_hz:
            problem = self._too_slow(rate_hz)
        if problem != self._logged:
            _log.warning("Camera %d: %s", self._index, problem or "working again.")
        self._frame_count, self._refusal, self._logged = 0, "", problem
        return CameraHealth(self._index, rate_hz, problem)

    def _too_slow(self, rate_hz: float) -> str:
        """The text holds no measured rate, or it would be logged anew at every report."""
        path, wanted_hz = self._config.path, self._config.frame_rate_hz
        if not rate_hz:
            return f"{path} gives no frames; {wanted_hz:g} a second are due."
        return (
            f"{path} gives too few frames; {wanted_hz:g} a second are due. Lower its "
            "`frame_rate_hz`, and `blink.frame_rate_hz` on every drone, to the rate that it gives."
        )

    def _check(self, frame: Frame, now: float) -> str:
        height, width = frame.image.shape
        if (width, height) != self._size:
            return (
                f"{self._config.path} gives {width}×{height} frames, but its calibration is for "
                f"{self._size[0]}×{self._size[1]}. Calibrate it at the size that it flies with."
            )
        if not abs(frame.time - now) < _MAX_CLOCK_ERROR_S:
            return f"{self._config.path} gives stale frames, or stamps them with another clock."
        return ""


def create(config: DroneConfig) -> Service:
    # A frame takes a fraction of a millisecond: worker threads would only spin.
    cv2.setNumThreads(0)
    for camera in config.camera:
        if assumed := read_calibration(Path(camera.calibration), camera.calibration_index).warning:
            _log.warning("%s", assumed)
    return CameraService(config.camera, [open_source(camera) for camera in config.camera])


def open_source(config: CameraConfig) -> FrameSource:
    if config.source == "v4l2":
        from lampyrid.drivers.camera.v4l2 import V4l2Camera

        return V4l2Camera(config, load_camera(config).lens.size)
    if config.source == "ring":
        return RingCamera(Path(config.path))
    from lampyrid.drivers.camera.playback import play_images, play_video

    play = play_video if config.source == "video" else play_images
    return play(Path(config.path), config.frame_rate_hz)
