"""Where the ground station's processes hand in what they want sent to the swarm.

Only one process can publish under a name, so the one that holds the link publishes for them all.
"""

import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import zmq

from lampyrid.runtime import wire
from lampyrid.runtime.bus import endpoint
from lampyrid.runtime.messages.base import Message
from lampyrid.runtime.service import Service
from lampyrid.runtime.topics import TOPIC_OF

OPERATOR = "operator"
_ENDPOINT = "desk"  # A console of the first release listens under this name.
_STALE_S = 0.5  # A command that has lain here for longer may no longer be wanted.


class CommandInbox(Service):
    """To be run as `OPERATOR`."""

    def __init__(self, run_dir: Path) -> None:
        self._socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.PULL)
        self._socket.setsockopt(zmq.LINGER, 0)
        self._socket.bind(endpoint(run_dir, _ENDPOINT))

    def tick(self, now: float) -> Iterator[Message]:
        super().tick(now)
        while self._socket.poll(0):
            try:
                header, message = wire.decode(self._socket.recv())
            except wire.RejectedError:
                continue
            if TOPIC_OF[type(message)].publisher == OPERATOR and now - header.sent < _STALE_S:
                yield message

    def descriptors(self) -> Sequence[int]:
        return (self._socket.fileno(),)

    def close(self) -> None:
        self._socket.close()


class CommandSender:
    """Takes messages to the inbox. They are lost while there is none."""

    def __init__(self, run_dir: Path) -> None:
        self._socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.PUSH)
        self._socket.setsockopt(zmq.LINGER, 0)
        self._socket.setsockopt(zmq.IMMEDIATE, 1)
        self._socket.connect(endpoint(run_dir, _ENDPOINT))

    def send(self, message: Message) -> None:
        try:
            self._socket.send(
                wire.encode(wire.Header(0, 0, time.monotonic()), message), zmq.NOBLOCK
            )
        except zmq.Again:
            return

    def close(self) -> None:
        self._socket.close()
