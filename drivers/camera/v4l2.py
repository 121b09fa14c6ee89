"""A V4L2 camera through OpenCV. It keeps trying to open the device, so it outlives unplugging."""

import logging
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, Protocol

import cv2

from lampyrid.drivers.camera.source import Frame
from lampyrid.drivers.camera.threaded import ThreadedSource
from lampyrid.runtime.config.vision import CameraConfig
from lampyrid.vision.blobs import as_grey
from lampyrid.vision.lens import Size

_MANUAL_EXPOSURE = 1
_EXPOSURE_UNIT_MS = 0.1
_RETRY_S = 0.5
_MAX_AGE_S = 1.0

log = logging.getLogger(__name__)


class Capture(Protocol):
    """The part of `cv2.VideoCapture` that is used."""

    def isOpened(self) -> bool: ...  # noqa: N802
    def set(self, key: int, value: float, /) -> bool: ...
    def get(self, key: int, /) -> float: ...
    def read(self) -> tuple[bool, Any]: ...
    def release(self) -> None: ...


def _open_device(path: str) -> Capture:
    # OpenCV would log a warning at each try for a device that is not there.
    return cv2.VideoCapture(path, cv2.CAP_V4L2) if Path(path).exists() else cv2.VideoCapture()


class V4l2Camera(ThreadedSource):
    def __init__(
        self, config: CameraConfig, size: Size, open_device: Callable[[str], Capture] = _open_device
    ) -> None:
        self._config, self._size, self._open_device = config, size, open_device
        super().__init__()

    def _produce(self) -> None:
        path = self._config.path
        while not self._closing.is_set():
            capture = self._open_device(path)
            try:
                if capture.isOpened():
                    self._set_format(capture)
                    # Some cameras reset their controls as the stream starts.
                    if capture.read()[0]:
                        self._stream(capture, self._set_exposure(capture))
                    self.problem = f"{path} stopped giving frames. Check its cable."
                else:
                    self.problem = (
                        f"{path} can't be opened. Check the cable, that no other program has the "
                        "camera, and that this user is in the video group."
                    )
            except cv2.error as error:
                self.problem = f"{path} failed: {error}"
            finally:
                capture.release()
            self._closing.wait(_RETRY_S)

    def _set_format(self, capture: Capture) -> None:
        """In this order, since each may reset the next. The camera service checks the outcome."""
        if code := self._config.pixel_format:
            capture.set(cv2.CAP_PROP_FOURCC, cv2.VideoWriter.fourcc(*code.ljust(4)))
        capture.set(cv2.CAP_PROP_FRAME_WIDTH, self._size[0])
        capture.set(cv2.CAP_PROP_FRAME_HEIGHT, self._size[1])
        capture.set(cv2.CAP_PROP_FPS, self._config.frame_rate_hz)

    def _set_exposure(self, capture: Capture) -> str:
        """Drivers clamp or ignore settings silently, so returns what did not take."""
        config = self._config
        capture.set(cv2.CAP_PROP_AUTO_EXPOSURE, _MANUAL_EXPOSURE)
        units = max(round(config.exposure_ms / _EXPOSURE_UNIT_MS), 1)
        capture.set(cv2.CAP_PROP_EXPOSURE, units)
        if capture.get(cv2.CAP_PROP_AUTO_EXPOSURE) != _MANUAL_EXPOSURE:
            return f"{config.path} refused manual exposure. See `v4l2-ctl --list-ctrls-menus`."
        taken = capture.get(cv2.CAP_PROP_EXPOSURE)
        if abs(taken - units) > 0.2 * units:
            return (
                f"{config.path} took an exposure of {taken * _EXPOSURE_UNIT_MS:g} ms, not "
                f"{config.exposure_ms:g} ms. Set `exposure_ms` within its range."
            )
        return ""

    def _stream(self, capture: Capture, settings_problem: str) -> None:
        has_warned = False
        while not self._closing.is_set():
            has_frame, image = capture.read()
            if not has_frame:
                return
            arrived, stamp = time.monotonic(), capture.get(cv2.CAP_PROP_POS_MSEC) / 1000
            # OpenCV hides which clock the driver stamps with, so only a recent stamp is believed.
            if not 0 <= arrived - stamp < _MAX_AGE_S:
                if not has_warned:
                    log.warning(
                        "%s gives no monotonic timestamps, so frames are stamped on arrival. "
                        "Set `latency_ms`, and expect slower identification.",
                        self._config.path,
                    )
                stamp, has_warned = arrived, True
            self.problem = settings_problem
            self._frames.append(Frame(stamp, as_grey(image)))
