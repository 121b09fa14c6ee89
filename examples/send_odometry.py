"""Sends poses to Lampyrid's odometry bridge. It needs only pyzmq and msgpack.

Run as it is, it sends a slow circle to the address given, or to the default one. To feed a real
VIO or LIO, call `Sender.send` from that program's pose callback.
"""

import math
import sys
import time
from collections.abc import Sequence

import msgpack
import zmq


class Sender:
    def __init__(self, address: str = "tcp://127.0.0.1:5599") -> None:
        self.resets = 0  # Add one whenever the frame jumps, as at a loop closure or a restart.
        self._socket = zmq.Context.instance().socket(zmq.PUB)
        self._socket.linger = 0
        self._socket.immediate = True  # Keep no old poses for a bridge that is not there.
        self._socket.connect(address)

    def send(self, measured_at: float, position: Sequence[float], xyzw: Sequence[float]) -> None:
        """`measured_at` is when the image or scan was taken, on the clock of `time.monotonic`."""
        message = {
            "time": float(measured_at),
            "position": [float(value) for value in position],
            "orientation": [float(value) for value in xyzw],
            "resets": self.resets,
        }
        self._socket.send(msgpack.packb(message))


if __name__ == "__main__":
    sender = Sender(*sys.argv[1:2])
    while True:
        now = time.monotonic()
        angle = 0.2 * now
        heading = (0, 0, math.sin(angle / 2), math.cos(angle / 2))
        sender.send(now, (math.sin(angle), -math.cos(angle), 0), heading)
        time.sleep(1 / 30)
