"""A V4L2 camera. It keeps trying to open the device, so it outlives unplugging."""

import errno
import logging
import time
from contextlib import ExitStack

from lampyrid.drivers.camera.exposure import has_exposure, set_exposure, set_sensor_rate
from lampyrid.drivers.camera.pixels import DECODERS, Format
from lampyrid.drivers.camera.source import Frame
from lampyrid.drivers.camera.threaded import ThreadedSource
from lampyrid.drivers.camera.v4l2_device import CaptureNode, Controls, open_node
from lampyrid.errors import InputError
from lampyrid.runtime.config.vision import CameraConfig
from lampyrid.vision.lens import Size

_RETRY_S = 0.5  # Between tries to open the device: about what replugging takes.
_FIRST_FRAME_S = 5.0  # Some USB cameras take seconds to start.
_NEXT_FRAME_S = 1.0  # Twenty frames at the lowest rate. After that the camera has hung.
_MAX_AGE_S = 1.0  # A stamp older than this on arrival is of another clock, whatever its flag says.
_RATE_SHARE = 0.95  # Of the wanted rate, so that 59.94 Hz passes for 60.
_CANNOT_OPEN: dict[int | None, str] = {
    errno.ENOENT: "there is no such device. Check its cable",
    errno.EACCES: "this user may not use it. Add the user to the video group",
    errno.EBUSY: "another program has it. Stop that program",
    errno.ENOTTY: "it is no V4L2 camera. Choose one from `v4l2-ctl --list-devices`",
    errno.EPIPE: "its media graph has formats that differ. Set them with `media-ctl`",
}

log = logging.getLogger(__name__)


class V4l2Camera(ThreadedSource):
    def __init__(self, config: CameraConfig, size: Size) -> None:
        self._config, self._size = config, size
        self._warned: set[str] = set()
        super().__init__()

    def _produce(self) -> None:
        while not self._closing.is_set():
            try:
                with ExitStack() as stack:
                    self._run(stack)
            except InputError as error:
                self.problem = str(error)
            except OSError as error:
                path = error.filename or self._config.path
                self.problem = f"{path} gives no frames ({error.strerror}). Check its cable."
                if error.errno in _CANNOT_OPEN:
                    self.problem = f"{path} can't be opened: {_CANNOT_OPEN[error.errno]}."
            self._closing.wait(_RETRY_S)

    def _run(self, stack: ExitStack) -> None:
        config = self._config
        descriptor = stack.enter_context(open_node(config.path))
        node = CaptureNode(descriptor)
        if not node.captures:
            raise InputError(
                f"{config.path} gives no images; it may be a camera's metadata node. Choose the "
                "one whose name ends in index0."
            )
        if config.sensor_path:
            descriptor = stack.enter_context(open_node(config.sensor_path))
        controls, form = Controls(descriptor), self._choose_format(node)
        size = form.width, form.height
        set_sensor_rate(controls, size, config.frame_rate_hz)
        stack.enter_context(node.streaming())
        node.take(form, _FIRST_FRAME_S)  # Some cameras reset their controls as the stream starts.
        if has_exposure(controls):
            problem = set_exposure(controls, size, config)
        elif node.has_separate_sensor or config.sensor_path:
            problem = (
                f"{config.sensor_path or config.path} has no exposure control. Set `sensor_path` "
                "to the sensor's /dev/v4l-subdev, which `media-ctl -p` shows."
            )
        else:
            problem = ""
            self._warn("has no exposure control, so `exposure_ms` has no effect.")
        self._stream(node, form, problem)

    def _choose_format(self, node: CaptureNode) -> Format:
        """The first that has the size and the rate, or else the nearest to them.

        The camera service checks the frames that come.
        """
        config, offered = self._config, node.offered_codes()
        usable = [code for code in DECODERS if code in offered]
        if not usable:
            raise InputError(
                f"{config.path} offers only {', '.join(offered)}. Use one of "
                f"{', '.join(DECODERS)}, or feed its frames to a ring."
            )
        wanted = config.pixel_format and config.pixel_format.rstrip()
        if wanted and wanted not in usable:
            self._warn(f"can't give {wanted}. Set `pixel_format` to one of {', '.join(usable)}.")
        fits = {}
        for code in [wanted] if wanted in usable else usable:
            form = node.set_format(code, self._size)
            rate_hz = node.set_rate(config.frame_rate_hz) or config.frame_rate_hz
            has_size = (form.width, form.height) == self._size
            fits[code] = form.code == code, has_size, rate_hz
            if form.code == code and has_size and rate_hz >= _RATE_SHARE * config.frame_rate_hz:
                return form
        form = node.set_format(max(fits, key=fits.__getitem__), self._size)
        node.set_rate(config.frame_rate_hz)
        if form.code not in DECODERS:
            raise InputError(f"{config.path} insists on {form.code}. Feed its frames to a ring.")
        return form

    def _stream(self, node: CaptureNode, form: Format, settings_problem: str) -> None:
        while not self._closing.is_set():
            image, stamp = node.take(form, _NEXT_FRAME_S)
            if image is None:
                continue
            arrived = time.monotonic()
            if stamp is None or not abs(arrived - stamp) < _MAX_AGE_S:
                stamp = arrived
                self._warn(
                    "gives no monotonic timestamps, so frames are stamped on arrival. Set "
                    "`latency_ms`, and expect slower identification."
                )
            self.problem = settings_problem
            self._frames.append(Frame(stamp, image))

    def _warn(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            log.warning("%s %s", self._config.path, text)
