"""Feeds Lampyrid's mapper from another program. Needs only pyzmq and msgpack.

    python send_points.py ipc:///run/lampyrid/points

As it stands it sends a wall 4 m ahead. Put your sensor's points in place of `wall`.
"""

import struct
import sys
import time

import msgpack
import zmq


def wall() -> list[tuple[float, float, float]]:
    """In metres from the sensor: forward, left, up."""
    return [(4.0, left / 20, up / 20) for left in range(-60, 61) for up in range(-30, 31)]


def main(address: str) -> None:
    socket = zmq.Context().socket(zmq.PUB)
    socket.linger = 0
    socket.sndhwm = 2
    socket.immediate = True  # Drops scans while the mapper is away, where they would go stale.
    socket.connect(address)
    while True:
        taken = time.monotonic()  # When the scan was taken, not when it was sent.
        points = b"".join(struct.pack("<3f", *point) for point in wall())
        socket.send(msgpack.packb({"time": taken, "points": points, "frame": "sensor"}))
        time.sleep(0.1)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(sys.argv[1])
