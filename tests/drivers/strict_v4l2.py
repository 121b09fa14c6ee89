"""Cameras that answer V4L2's ioctls as the kernel's drivers do. A plain file is their memory."""

import errno
import queue
import time

import cv2
import numpy as np
from linuxpy.video import raw

from tests.drivers.strict_devices import refuse

BUFFER_BYTES = 2**20
Flag, Ability = raw.BufferFlag, raw.Capability


class Camera:
    """Gives a frame for each stamp put in `exposures`.

    `rates` has the top rate of each pixel format, and `controls` each one's value and range.
    """

    abilities = Ability.VIDEO_CAPTURE
    padding = 0

    def __init__(self, path, size):
        self.path, self.size, self.exposures = path, size, queue.Queue()
        self.flags, self.starts, self.code, self.rate_hz = Flag.TIMESTAMP_MONOTONIC, 0, None, 30
        self.plug()

    def plug(self):
        with self.path.open("wb") as file:
            file.truncate(3 * BUFFER_BYTES)

    def unplug(self):
        self.path.unlink(missing_ok=True)
        self.exposures.put(None)

    def ioctl(self, descriptor, request, argument):
        is_planar = bool(self.abilities & Ability.VIDEO_CAPTURE_MPLANE)
        if isinstance(argument, raw.v4l2_buffer | raw.v4l2_format | raw.v4l2_fmtdesc):
            assert argument.type == (9 if is_planar else 1)
        answer = getattr(self, raw.IOC(request).name.lower(), lambda _: refuse(errno.ENOTTY))
        answer(argument)

    def querycap(self, found):
        found.capabilities = Ability.DEVICE_CAPS | Ability.VIDEO_CAPTURE
        found.device_caps = self.abilities

    def enum_fmt(self, entry):
        if entry.index >= len(self.rates):
            refuse(errno.EINVAL)
        entry.pixelformat = raw.v4l2_fourcc(*list(self.rates)[entry.index].ljust(4))

    def s_fmt(self, request):
        image = request.fmt.pix_mp if request.type == 9 else request.fmt.pix
        self.code, self.rate_hz = image.pixelformat.to_bytes(4, "little").decode().strip(), 30
        image.width, image.height = self.size
        plane = image.plane_fmt[0] if request.type == 9 else image
        plane.bytesperline = self.size[0] * (1 + (self.code == "YUYV")) + self.padding

    def reqbufs(self, request):
        request.count, self.queued = min(request.count, 3), []

    def querybuf(self, buffer):
        if buffer.type == 9:
            buffer.m.planes[0].length = BUFFER_BYTES
            buffer.m.planes[0].m.mem_offset = buffer.index * BUFFER_BYTES
        else:
            buffer.length, buffer.m.offset = BUFFER_BYTES, buffer.index * BUFFER_BYTES

    def qbuf(self, buffer):
        assert buffer.index not in self.queued
        self.queued.append(buffer.index)

    def streamon(self, _):
        self.starts, self.is_first = self.starts + 1, True

    def dqbuf(self, buffer):
        stamp = time.monotonic() if self.is_first else self.exposures.get(timeout=60)
        if stamp is None:
            refuse(errno.ENODEV)
        data, self.is_first = self.picture(), False
        buffer.index, buffer.flags = self.queued.pop(0), self.flags | Flag.ERROR * (stamp < 0)
        buffer.timestamp.secs, buffer.timestamp.usecs = divmod(round(stamp * 1e6), 10**6)
        (buffer.m.planes[0] if buffer.type == 9 else buffer).bytesused = len(data)
        with self.path.open("r+b") as file:
            file.seek(buffer.index * BUFFER_BYTES)
            file.write(data)

    def picture(self):
        """Black, with one white pixel at column 100 of row 50."""
        image = np.zeros((self.size[1], self.size[0] + self.padding), np.uint8)
        image[50, 100] = 255
        if self.code == "YUYV":
            return np.dstack([image, np.full_like(image, 128)]).tobytes()
        return (cv2.imencode(".jpg", image)[1] if self.code == "MJPG" else image).tobytes()

    def control(self, number):
        return self.controls.get(raw.ControlID(number).name) or refuse(errno.EINVAL)

    def query_ext_ctrl(self, found):
        _, found.minimum, found.maximum = self.control(found.id)
        is_long = found.id == raw.ControlID.PIXEL_RATE
        found.type = raw.CtrlType.INTEGER64 if is_long else raw.CtrlType.INTEGER

    def g_ext_ctrls(self, request):
        request.controls[0].value64 = self.control(request.controls[0].id)[0]

    def s_ctrl(self, request):
        control = self.control(request.id)
        control[0] = min(max(request.value, control[1]), control[2])


class Webcam(Camera):
    """As uvcvideo.

    It reaches 60 frames a second only in MJPG, forgets its rate when the format changes and its
    exposure when the stream starts, and takes an exposure only in manual mode.
    """

    def __init__(self, path, size, shortest_exposure=1, has_manual_mode=True):
        self.rates, self.has_manual_mode = {"MJPG": 60, "YUYV": 30}, has_manual_mode
        self.controls = {
            "EXPOSURE_AUTO": [3, 0, 3],
            "EXPOSURE_AUTO_PRIORITY": [1, 0, 1],
            "EXPOSURE_ABSOLUTE": [156, shortest_exposure, 5000],
        }
        super().__init__(path, size)

    def s_parm(self, request):
        period = request.parm.capture.timeperframe
        self.rate_hz = min(period.denominator // period.numerator, self.rates[self.code])
        period.numerator, period.denominator = 1, self.rate_hz

    def streamon(self, kind):
        self.controls["EXPOSURE_AUTO"][0], self.controls["EXPOSURE_ABSOLUTE"][0] = 3, 156
        super().streamon(kind)

    def s_ctrl(self, request):
        if request.id == raw.ControlID.EXPOSURE_AUTO and not self.has_manual_mode:
            refuse(errno.EINVAL)
        is_manual = self.controls["EXPOSURE_AUTO"][0] == 1
        if request.id == raw.ControlID.EXPOSURE_ABSOLUTE and not is_manual:
            refuse(errno.EACCES)
        super().s_ctrl(request)


class Ov9281(Camera):
    """As the ov9282 driver in its 640 × 400 mode, behind a multi-planar port that pads its rows.

    It has no rate to set, counts its exposure in lines, and bounds that by the frame's length.
    """

    abilities = Ability.VIDEO_CAPTURE_MPLANE
    padding = 128

    def __init__(self, path, size, without=(), abilities=0):
        self.rates, self.abilities = {"GREY": None}, self.abilities | abilities
        controls = {
            "EXPOSURE": [642, 1, 1410],
            "VBLANK": [1022, 22, 51540],
            "HBLANK": [890, 890, 890],
            "PIXEL_RATE": [200_000_000] * 3,
        }
        self.controls = {name: it for name, it in controls.items() if name not in without}
        super().__init__(path, size)

    def s_ctrl(self, request):
        super().s_ctrl(request)
        if request.id == raw.ControlID.VBLANK:
            self.controls["EXPOSURE"][2] = self.controls["VBLANK"][0] + self.size[1] - 12

    def seconds(self, lines):
        return lines * (self.size[0] + 890) / 200e6
