"""What a drone's services say in a few seconds. They hold the devices, so only they can tell."""

import select
import socket
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from lampyrid.errors import InputError
from lampyrid.runtime.bus import Subscriber
from lampyrid.runtime.messages.base import Message
from lampyrid.runtime.messages.flight import FlightState
from lampyrid.runtime.messages.link import Leadership, LinkHealth
from lampyrid.runtime.messages.mapping import MapChange
from lampyrid.runtime.messages.odometry import Odometry
from lampyrid.runtime.messages.recording import RecorderHealth
from lampyrid.runtime.messages.vision import Bearings, Blobs, CameraHealth
from lampyrid.runtime.topics import LINK
from lampyrid.services.process import pid_file
from lampyrid.services.table import SERVICES

M = TypeVar("M", bound=Message)

_HEARS = (
    Bearings,
    Blobs,
    CameraHealth,
    FlightState,
    Leadership,
    LinkHealth,
    MapChange,
    Odometry,
    RecorderHealth,
)
_GLANCE_S = 0.01  # Between looks at the LED: shorter than a bit, so that both levels are seen.


@dataclass
class Observation:
    """`heard` has each message after its time of arrival on the monotonic clock."""

    running: set[str]
    starting: set[str] = field(default_factory=set)
    heard: list[tuple[float, Message]] = field(default_factory=list)

    def timed(self, kind: type[M]) -> list[tuple[float, M]]:
        return [(at, message) for at, message in self.heard if isinstance(message, kind)]

    def every(self, kind: type[M]) -> list[M]:
        return [message for _, message in self.timed(kind)]

    def last(self, kind: type[M]) -> M | None:
        return next(reversed(self.every(kind)), None)


def observe(run_dir: Path, seconds: float, meanwhile: Callable[[], None]) -> Observation:
    """A service counts as running only if one process, fully started, is there throughout."""
    before, heard = _processes(run_dir), []
    started = {name for name, pid in before.items() if _has_started(run_dir, name, pid)}
    end = time.monotonic() + (seconds if before else 0.0)
    # As the link does, this hears each topic from its first publisher.
    with closing(Subscriber(run_dir, LINK, _HEARS)) as inbox:
        while (now := time.monotonic()) < end:
            if (message := inbox.receive()) is not None:
                heard.append((now, message))
            else:
                meanwhile()
                select.select([inbox], [], [], _GLANCE_S)
    lasting = {name for name, _ in before.items() & _processes(run_dir).items()}
    return Observation(lasting & started, lasting - started, heard)


def _has_started(run_dir: Path, name: str, pid: int) -> bool:
    path = pid_file(run_dir, name)
    return path.exists() and path.read_text().strip() == str(pid)


def _processes(run_dir: Path) -> dict[str, int]:
    """The id of the process behind each service's socket."""
    pids = {}
    for entry in SERVICES:
        with socket.socket(socket.AF_UNIX) as probe:
            probe.settimeout(1.0)
            try:
                probe.connect(str(run_dir / f"{entry.name}.sock"))
            except PermissionError:
                raise InputError(f"{run_dir} is closed to this user. Use sudo.") from None
            except OSError:
                continue
            # The process id comes first among the credentials, so one integer of them will do.
            pids[entry.name] = probe.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED)
    return pids
