"""Maps this drone's scans, and keeps the host's copy of that map up to date."""

from __future__ import annotations

import bisect
import logging
import math
from collections import deque
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from lampyrid.drivers.points import PointSource, Scan, SocketPoints
from lampyrid.errors import InputError
from lampyrid.geometry import Array, Pose, Vector, as_vector
from lampyrid.runtime.config.mapper import MapperConfig
from lampyrid.runtime.messages.base import Message
from lampyrid.runtime.messages.mapping import MapChange, MapReceipt, Teammates
from lampyrid.runtime.messages.odometry import Odometry
from lampyrid.runtime.messages.vision import Bearing, Bearings
from lampyrid.runtime.service import Every, Service

if TYPE_CHECKING:
    from lampyrid.mapping import Mapper
    from lampyrid.runtime.config import DroneConfig

CHANGE_PERIOD_S = 0.2
HOST_SILENCE_S = 1.5
"""With no receipt for this long, changes go out empty until a host answers."""

_SCAN_GAP_S = 0.06  # A faster sensor's other scans are skipped.
_HISTORY_S = 2.0
_ODOMETRY_GAP_S = 0.3
_TEAMMATES_AGE_S = 1.0
_TEAMMATE_ACCELERATION = 2.0  # m/s², for how an estimate's error grows with its age.
_BEARING_AGE_S = 0.4
_SENSOR_SILENCE_S = 3.0
_OPTICAL_TO_SENSOR = np.array([[0, 0, 1], [-1, 0, 0], [0, -1, 0]], np.float32)

log = logging.getLogger(__name__)


class _Track:
    """The recent poses of one odometry epoch."""

    def __init__(self) -> None:
        self.samples: deque[Odometry] = deque()

    def add(self, odometry: Odometry) -> None:
        if not self.samples or odometry.time > self.samples[-1].time:
            self.samples.append(odometry)
        while self.samples[0].time < odometry.time - _HISTORY_S:
            self.samples.popleft()

    def pose_at(self, time: float) -> Pose | None:
        """Interpolated, never extrapolated: a little turn moves far points a long way."""
        index = bisect.bisect_left(self.samples, time, key=lambda sample: sample.time)
        if index == len(self.samples):
            return None
        after = self.samples[index]
        if after.time == time:
            return Pose.from_quaternion(after.position, after.orientation)
        before = self.samples[index - 1]
        if index == 0 or after.time - before.time > _ODOMETRY_GAP_S:
            return None
        share = (time - before.time) / (after.time - before.time)
        first, second = np.array(before.orientation), np.array(after.orientation)
        turn = (1 - share) * first + math.copysign(share, first @ second) * second
        place = np.multiply(1 - share, before.position) + np.multiply(share, after.position)
        return Pose.from_quaternion(place, turn)


class MapperService(Service):
    """With no `source` it does nothing. It reads the source whenever odometry arrives."""

    def __init__(self, drone: int, config: MapperConfig, source: PointSource | None) -> None:
        self._drone = drone
        self._config = config
        self._source = source
        self._mounting = config.mounting()
        self._sending = Every(CHANGE_PERIOD_S)
        self._mapper: Mapper | None = None
        self._epoch = self._session = self._host_has = 0
        self._host_heard_at = self._scanned_at = -math.inf
        self._viewpoint: Vector = (0.0, 0.0, 0.0)
        self._track = _Track()
        self._waiting: deque[Scan] = deque(maxlen=32)
        self._teammates: Teammates | None = None
        self._bearings: dict[int, Bearing] = {}
        self._starved = False

    def handle(self, now: float, message: Message) -> Iterable[Message]:
        if self._source is None:
            return ()
        if isinstance(message, Odometry):
            self._take_odometry(now, message)
            self._take_scan(self._source.read())
        elif isinstance(message, Bearings):
            self._bearings |= {bearing.target: bearing for bearing in message.seen}
        elif isinstance(message, Teammates) and message.drone == self._drone:
            self._teammates = message
        elif isinstance(message, MapReceipt) and message.drone == self._drone:
            # The latest receipt counts even if it is lower: it may come from a new host.
            self._host_has = message.version if message.session == self._session else 0
            self._host_heard_at = now
        return ()

    def tick(self, now: float) -> Iterable[Message]:
        if self._source is None:
            return super().tick(now)
        due = self._sending.due(now)
        self.wake_at = self._sending.next
        if not due or self._mapper is None:
            return ()
        self._watch_sensor(now)
        since, until, blocks = 0, 0, b""
        if now - self._host_heard_at < HOST_SILENCE_S:
            since = self._host_has
            until, blocks = self._mapper.changes(now, since)
        change = MapChange(
            drone=self._drone,
            epoch=self._epoch,
            session=self._session,
            time=self._scanned_at,
            viewpoint=self._viewpoint,
            resolution_m=self._config.resolution_m,
            since=since,
            until=until,
            blocks=blocks,
        )
        return (change,)

    def close(self) -> None:
        if self._source:
            self._source.close()

    def _take_odometry(self, now: float, odometry: Odometry) -> None:
        if self._mapper is None or odometry.epoch != self._epoch:
            self._start_map(now, odometry)
        if odometry.valid:
            self._track.add(odometry)
        else:
            self._track = _Track()

    def _start_map(self, now: float, odometry: Odometry) -> None:
        from lampyrid.mapping import Mapper  # A drone with no sensor never loads numba.

        self._mapper = Mapper(self._config, self._mounting)
        # The clock names the map, so that a restarted mapper is told from the last one.
        session = round(abs(now) * 1e6)
        self._session = session + (session == self._session)
        self._epoch, self._host_has = odometry.epoch, 0
        self._scanned_at, self._viewpoint = now, odometry.position
        self._track, self._teammates = _Track(), None

    def _take_scan(self, arrived: Scan | None) -> None:
        """Map the newest scan that odometry has caught up with."""
        if arrived:
            self._waiting.append(arrived)
        if not self._waiting or not self._track.samples:
            return
        known_until = self._track.samples[-1].time
        ready = [scan for scan in self._waiting if scan.time <= known_until]
        for scan in ready:
            self._waiting.remove(scan)
        if ready and ready[-1].time >= self._scanned_at + _SCAN_GAP_S:
            self._map(ready[-1])

    def _map(self, scan: Scan) -> None:
        body = self._track.pose_at(scan.time)
        if body is None or self._mapper is None:
            return
        located = self._located_teammates(scan.time)
        try:
            self._mapper.add_scan(
                scan.time,
                body,
                self._in_sensor_frame(scan, body),
                teammates=located.values(),
                bearings=self._directions(scan.time, body, located.keys()),
            )
        except InputError:
            return  # The odometry has run away. `_watch_sensor` reports the lack of scans.
        self._scanned_at, self._viewpoint = scan.time, as_vector(body.translation)

    def _in_sensor_frame(self, scan: Scan, body: Pose) -> np.ndarray:
        if scan.frame == "sensor":
            return scan.points
        with np.errstate(invalid="ignore", over="ignore"):
            if scan.frame == "optical":
                return scan.points @ _OPTICAL_TO_SENSOR.T
            returns = scan.points[scan.points.any(axis=1)]
            return (body @ self._mounting).inverse().apply(returns)

    def _located_teammates(self, time: float) -> dict[int, tuple[Array, float]]:
        if self._teammates is None or abs(age := time - self._teammates.time) > _TEAMMATES_AGE_S:
            return {}
        return {
            other.id: (
                np.multiply(age, other.velocity) + other.position,
                other.sigma_m + _TEAMMATE_ACCELERATION * age**2 / 2,
            )
            for other in self._teammates.others
        }

    def _directions(self, time: float, body: Pose, located: Iterable[int]) -> list[Array]:
        directions = []
        for target in sorted(self._bearings.keys() - located):
            bearing = self._bearings[target]
            length = math.hypot(*bearing.direction)
            if abs(time - bearing.time) <= _BEARING_AGE_S and length > 0:
                then = self._track.pose_at(bearing.time) or body
                directions.append(then.rotation @ bearing.direction / length)
        return directions

    def _watch_sensor(self, now: float) -> None:
        starved = now - self._scanned_at > _SENSOR_SILENCE_S
        if starved and not self._starved:
            log.warning(
                "no scan mapped for %g s. Check that points reach %s, that their `time` is this "
                "machine's monotonic clock in seconds, and that odometry is valid.",
                _SENSOR_SILENCE_S,
                self._config.source,
            )
        self._starved = starved


def create(config: DroneConfig) -> Service:
    if config.mapper.source is None:
        return MapperService(config.id, config.mapper, None)
    from lampyrid.mapping import Mapper

    source = SocketPoints(config.mapper.source)
    Mapper.warm_up()
    return MapperService(config.id, config.mapper, source)
