"""The odometry bridge: whatever the source, the body's pose with z up, its epoch and validity."""

import logging
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from lampyrid.drivers.odometry.continuity import Continuity
from lampyrid.drivers.odometry.mounting import Centre, Mounting
from lampyrid.drivers.odometry.sample import Sample, Source
from lampyrid.runtime.config.drone import DroneConfig
from lampyrid.runtime.config.odometry import OdometryConfig
from lampyrid.runtime.messages.base import Message
from lampyrid.runtime.messages.odometry import AutopilotOdometry, Odometry
from lampyrid.runtime.service import Service

COMPLAINT_PERIOD_S = 0.2  # Between the messages that say why there is no pose.
_SHORTEST_STEP_S = 0.009
"""A faster source is thinned, since every service on the drone hears each pose."""
_POLL_S = 0.02  # For a source that has no descriptor to wait on.
_MAX_AHEAD_S = 0.05  # A stamp may lie this far ahead, for the error of a sender's clock.
_NO_AUTOPILOT = "no pose comes from the autopilot"

log = logging.getLogger(__name__)


class OdometryService(Service):
    """With no `source` it passes on the autopilot's own estimate.

    It is never silent: while there is no good pose it says why, five times a second.
    """

    def __init__(self, config: OdometryConfig, source: Source | None = None) -> None:
        self._config = config
        self._source = source
        self._mounting = Mounting(config)
        self._centre = Centre(self._mounting)
        self._continuity = Continuity(config.max_jump_m, config.max_jump_deg)
        self._said = Odometry(-math.inf, (0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 1.0), (0.0, 0.0, 0.0))
        self._good_time = self._good_at = self._complained_at = self._fault_at = -math.inf
        self._fault = ""

    def handle(self, now: float, message: Message) -> Iterable[Message]:
        if self._source is not None or not isinstance(message, AutopilotOdometry):
            return ()
        fault = self._age_fault(now, message.time) if message.valid else message.reason
        if fault or not message.valid:
            self._fault, self._fault_at = fault or _NO_AUTOPILOT, now
            return self._complain(now)
        self._good_at = now
        pose = message.position, message.orientation, message.velocity
        return self._say(Odometry(message.time, *pose, message.epoch, valid=True))

    def tick(self, now: float) -> Iterator[Message]:
        for sample in self._source.read(now) if self._source else ():
            if fault := sample.fault or self._age_fault(now, sample.time):
                self._fault, self._fault_at = fault, now
                yield from self._complain(now)
            elif sample.time > self._good_time:
                self._good_time, self._good_at = sample.time, now
                yield from self._convert(sample)
        stale_at = self._good_at + self._config.timeout_s
        if now >= stale_at:
            yield from self._complain(now)
        due = max(stale_at, self._complained_at + COMPLAINT_PERIOD_S)
        self.wake_at = now + _POLL_S if self._source else due

    def descriptors(self) -> Sequence[int]:
        return self._source.descriptors() if self._source else ()

    def close(self) -> None:
        if self._source:
            self._source.close()

    def _age_fault(self, now: float, time: float) -> str:
        if time > now + _MAX_AHEAD_S:
            return "the odometry is stamped in the future"
        if now - time > self._config.timeout_s + self._config.latency_s:
            return "the odometry arrives later than odometry.timeout_s allows"
        return ""

    def _convert(self, raw: Sample) -> Iterable[Odometry]:
        before = self._continuity.epoch
        sample = self._continuity.join(self._mounting.upright(raw))
        if self._continuity.epoch != before:
            self._centre = Centre(self._mounting)
        position, velocity = self._centre.add(sample)
        said, epoch = self._said, self._continuity.epoch
        too_soon = said.valid and said.epoch == epoch and sample.time < said.time + _SHORTEST_STEP_S
        if velocity is None or too_soon:
            return ()
        return self._say(
            Odometry(sample.time, position, sample.orientation, velocity, epoch, valid=True)
        )

    def _complain(self, now: float) -> Iterable[Odometry]:
        said = self._said
        if not said.valid and now < self._complained_at + COMPLAINT_PERIOD_S:
            return ()
        self._complained_at = now
        reason = self._source.problem if self._source else _NO_AUTOPILOT
        if now - self._fault_at < self._config.timeout_s + COMPLAINT_PERIOD_S:
            reason = self._fault
        pose = said.position, said.orientation, said.velocity
        return self._say(Odometry(now, *pose, said.epoch, valid=False, reason=reason))

    def _say(self, odometry: Odometry) -> Iterable[Odometry]:
        if (odometry.epoch, odometry.reason) != (self._said.epoch, self._said.reason):
            log.info("%s", odometry.reason or f"the odometry is valid, in epoch {odometry.epoch}")
        self._said = odometry
        return (odometry,)


def open_source(config: OdometryConfig) -> Source | None:
    # Imported here, so that the process loads only the one that it uses.
    if config.source == "socket":
        from lampyrid.drivers.odometry.socket_source import SocketSource

        return SocketSource(config)
    if config.source == "mavlink" and config.port is not None:
        from lampyrid.drivers.autopilot.ports import open_port
        from lampyrid.drivers.odometry.mavlink_source import MavlinkSource

        return MavlinkSource(open_port(config.port, config.baud), config.latency_s)
    if config.source == "tum" and config.file is not None:
        from lampyrid.drivers.odometry.tum_source import TumSource

        return TumSource(Path(config.file))
    return None


def create(config: DroneConfig) -> Service:
    return OdometryService(config.odometry, open_source(config.odometry))
