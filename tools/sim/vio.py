"""Visual-inertial odometry: the true motion in a frame that drifts, noisy and a little late."""

import math
import random
from collections import deque
from collections.abc import Sequence

import msgspec
import zmq

from lampyrid.drivers.odometry.sample import Sample
from lampyrid.quaternions import advance, from_euler, multiply
from lampyrid.runtime.service import Every
from lampyrid.tools.sim.autopilot.base import Body
from lampyrid.tools.sim.autopilot.drift import Drift, DriftingFrame

PERIOD_S = 1 / 30  # A usual camera's frame time.
LATENCY_S = 0.03  # From the image to the pose.
_NOISE_M = 0.003  # The jitter of each pose, on each axis.
_NOISE_M_S = 0.02  # Of its velocity.
_NOISE_RAD = 0.001  # Of its attitude.


class Vio:
    """Its frame starts at the vehicle, with x along the nose, as a real one's does."""

    def __init__(self, vehicle: Body, drift: Drift, rng: random.Random) -> None:
        self.frame = DriftingFrame(vehicle, drift, rng)
        self.frame.yaw_rad = -self.frame.heading_rad
        self.failed = False
        self._rng = rng
        self._due = Every(PERIOD_S)
        self._due.next = rng.uniform(0, PERIOD_S)
        self._waiting: deque[Sample] = deque()

    def step(self, now: float, clock_offset_s: float) -> list[Sample]:
        """The poses that are ready, stamped on the drone's clock."""
        if self._due.due(now):
            frame, gauss = self.frame, self._rng.gauss
            frame.step()
            if not self.failed:
                wobble = from_euler(*(gauss(0, _NOISE_RAD) for _ in range(3)))
                position = advance(frame.position, (gauss(), gauss(), gauss()), _NOISE_M)
                velocity = advance(frame.velocity, (gauss(), gauss(), gauss()), _NOISE_M_S)
                orientation = multiply(frame.orientation, wobble)
                self._waiting.append(Sample(now, position, orientation, velocity, frame.resets))
        ready = []
        while self._waiting and self._waiting[0].time + LATENCY_S <= now + 1e-6:
            sample = self._waiting.popleft()
            ready.append(sample._replace(time=sample.time + clock_offset_s))
        return ready


class MemorySource:
    """The odometry service's source in virtual time."""

    problem = "no odometry arrives"

    def __init__(self) -> None:
        self._samples: deque[Sample] = deque(maxlen=math.ceil(1 / PERIOD_S))

    def send(self, sample: Sample) -> None:
        self._samples.append(sample)

    def read(self, now: float) -> list[Sample]:
        samples = list(self._samples)
        self._samples.clear()
        return samples

    def descriptors(self) -> Sequence[int]:
        return ()

    def close(self) -> None:
        self._samples.clear()


class SocketSender:
    """Feeds the `socket` source of a real odometry service."""

    def __init__(self, address: str) -> None:
        self._socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.PUB)
        self._socket.setsockopt(zmq.LINGER, 0)
        self._socket.setsockopt(zmq.IMMEDIATE, 1)
        self._socket.connect(address)

    def send(self, sample: Sample) -> None:
        self._socket.send(msgspec.msgpack.encode(sample._asdict()))

    def close(self) -> None:
        self._socket.close()
