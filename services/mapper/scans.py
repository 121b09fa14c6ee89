"""Pairing each scan with the pose at which it was taken."""

import bisect
import math
from collections import deque

import numpy as np

from lampyrid.drivers.points import Scan
from lampyrid.errors import InputError
from lampyrid.geometry import Pose
from lampyrid.runtime.messages.odometry import Odometry

HISTORY_S = 2.0  # Of odometry kept, and so the oldest scan that can still be placed.

_ODOMETRY_GAP_S = 0.3  # A pose is not interpolated across a longer gap.
_AHEAD_S = 0.2  # A sensor may stamp a scan with the end of a sweep that it has only predicted.
_MAX_WAITING = 32  # Scans that wait for their odometry, which bounds the memory.
_OPTICAL_TO_SENSOR = np.array([[0, 0, 1], [-1, 0, 0], [0, -1, 0]], np.float32)


class ScanQueue:
    """Scans that wait for odometry, and the recent poses of one odometry epoch."""

    def __init__(self) -> None:
        self._samples: deque[Odometry] = deque()
        self._waiting: deque[Scan] = deque(maxlen=_MAX_WAITING)

    def add_odometry(self, odometry: Odometry) -> None:
        if not odometry.valid or not any(odometry.orientation):
            self._samples.clear()
        elif not self._samples or odometry.time > self._samples[-1].time:
            self._samples.append(odometry)
            while self._samples[0].time < odometry.time - HISTORY_S:
                self._samples.popleft()

    def add_scan(self, now: float, scan: Scan) -> None:
        if not -_AHEAD_S < now - scan.time < HISTORY_S:
            raise InputError(
                f"the scans are stamped {scan.time - now:+.1f} s from now. Give `time` in seconds "
                "of this machine's monotonic clock."
            )
        self._waiting.append(scan)

    def take(self) -> tuple[Scan, Pose] | None:
        """The newest scan that odometry has caught up with. Older ones are dropped."""
        known_until = self._samples[-1].time if self._samples else -math.inf
        scan = None
        while self._waiting and self._waiting[0].time <= known_until:
            scan = self._waiting.popleft()
        body = self.pose_at(scan.time) if scan else None
        return (scan, body) if scan and body else None

    def pose_at(self, time: float) -> Pose | None:
        """Interpolated, never extrapolated: a little turn moves far points a long way."""
        index = bisect.bisect_left(self._samples, time, key=lambda sample: sample.time)
        if index == len(self._samples):
            return None
        after = self._samples[index]
        if after.time == time:
            return Pose.from_quaternion(after.position, after.orientation)
        before = self._samples[index - 1]
        if index == 0 or after.time - before.time > _ODOMETRY_GAP_S:
            return None
        share = (time - before.time) / (after.time - before.time)
        first, second = np.array(before.orientation), np.array(after.orientation)
        turn = (1 - share) * first + math.copysign(share, first @ second) * second
        place = np.multiply(1 - share, before.position) + np.multiply(share, after.position)
        return Pose.from_quaternion(place, turn)


def in_sensor_frame(scan: Scan, body: Pose, mounting: Pose) -> np.ndarray:
    if scan.frame == "sensor":
        return scan.points
    with np.errstate(invalid="ignore", over="ignore"):
        if scan.frame == "optical":
            return scan.points @ _OPTICAL_TO_SENSOR.T
        # Zeros stand for no return, and would not stay zeros.
        return (body @ mounting).inverse().apply(scan.points[scan.points.any(axis=1)])
