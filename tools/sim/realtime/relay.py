"""Puts the simulated channel between two real links, as a relay of datagrams on loopback.

It takes no TCP connection, so the links can't get round the channel by their fallback.
"""

import asyncio
import socket
from collections import deque
from collections.abc import Callable
from contextlib import suppress

Delay = Callable[[int], float | None]
"""How long a datagram of so many bytes takes; None if it is lost."""

_LONGEST_BYTES = 65_535  # Of any UDP datagram.


class Relay:
    """Listens at `address`, and passes each datagram on to `target`. Needs a running event loop."""

    def __init__(self, target: str, delay: Delay) -> None:
        host, _, port = target.rpartition(":")
        self._target = host, int(port)
        self._delay = delay
        self._held: deque[bytes] = deque()
        self._loop = asyncio.get_running_loop()
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        self._socket.bind(("127.0.0.1", 0))
        # Bound and not listening, this refuses connections and keeps other programs off the port.
        self._tcp_port = socket.socket()
        with suppress(OSError):
            self._tcp_port.bind(self._socket.getsockname())
        self.address = f"127.0.0.1:{self._socket.getsockname()[1]}"
        self._loop.add_reader(self._socket, self._take)

    def close(self) -> None:
        self._loop.remove_reader(self._socket)
        self._socket.close()
        self._tcp_port.close()

    def _take(self) -> None:
        with suppress(BlockingIOError):
            while True:
                datagram = self._socket.recv(_LONGEST_BYTES)
                if (delay_s := self._delay(len(datagram))) is not None:
                    self._held.append(datagram)
                    self._loop.call_later(delay_s, self._release)

    def _release(self) -> None:
        """The oldest goes, since timers that fall due together may fire in any order."""
        with suppress(OSError):
            self._socket.sendto(self._held.popleft(), self._target)
