"""Readiness and watchdog messages for systemd, or for any supervisor that speaks its protocol."""

import contextlib
import os
import socket

from lampyrid.runtime.service import Every


class Notifier:
    """Does nothing unless the supervisor has set `NOTIFY_SOCKET`."""

    def __init__(self) -> None:
        name = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + name[1:] if name.startswith("@") else name
        timeout = os.environ.get("WATCHDOG_USEC", "")
        # A process that inherits another's watchdog must not feed it.
        is_ours = os.environ.get("WATCHDOG_PID") in (None, str(os.getpid()))
        watchdog_us = int(timeout) if is_ours and timeout.isdecimal() else 0
        self._watchdog = Every(watchdog_us / 3e6) if watchdog_us else None

    @property
    def feed_at(self) -> float:
        return self._watchdog.next if self._watchdog else float("inf")

    def ready(self) -> None:
        self._send(b"READY=1", patience_s=5.0)

    def feed(self, now: float) -> None:
        if self._watchdog and self._watchdog.due(now):
            self._send(b"WATCHDOG=1", patience_s=0.0)

    def _send(self, text: bytes, patience_s: float) -> None:
        if self._address:
            # A supervisor that has gone away must not take the service with it.
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
                sender.settimeout(patience_s)
                with contextlib.suppress(OSError):
                    sender.connect(self._address)
                    sender.send(text)
