"""Starts services as systemd would, and makes sure that none outlives the simulator."""

import os
import signal
import socket
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

from lampyrid.errors import NoResultError
from lampyrid.services.table import SERVICE_NAMED, Priority
from lampyrid.tools.sim.children import die_with_parent

STOP_GRACE_S = 3.0  # From SIGTERM to SIGKILL.


def _prepare_child(priority: Priority) -> None:
    # Anyone may lower a priority, so the order of the units is kept from the simulator's own down.
    os.nice(priority - min(Priority))
    die_with_parent()


class ServiceProcess:
    def __init__(self, drone: int, name: str, config: Path, log: Path) -> None:
        self.drone = drone
        self.name = name
        self._log = log
        self._ready = False
        address = config.with_name(f"{name}.notify")
        address.unlink(missing_ok=True)
        self._notices = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._notices.bind(str(address))
        self._notices.setblocking(False)
        # -P keeps the user's folder off the module path. A group of its own keeps Ctrl-C from
        # reaching the service before the simulator has noted the flight.
        with log.open("ab") as output:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "lampyrid.tools.cli", "run", name, "--config", config],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                env=os.environ | {"NOTIFY_SOCKET": str(address), "WATCHDOG_USEC": "0"},
                process_group=0,
                preexec_fn=partial(_prepare_child, SERVICE_NAMED[name].priority),
            )

    @property
    def pid(self) -> int:
        return self._process.pid

    def is_ready(self) -> bool:
        try:
            self._ready = self._ready or b"READY=1" in self._notices.recv(100)
        except BlockingIOError:
            return False
        return self._ready

    def check(self) -> None:
        if (status := self._process.poll()) is not None:
            last_words = self._log.read_text(errors="replace").strip().rpartition("\n")[2]
            raise NoResultError(
                f"The `{self.name}` service of drone {self.drone} ended with status {status}: "
                f"{last_words} (see {self._log})"
            )

    def pause(self) -> None:
        self._process.send_signal(signal.SIGSTOP)

    def resume(self) -> None:
        self._process.send_signal(signal.SIGCONT)

    def ask_to_stop(self) -> None:
        self._process.terminate()
        self.resume()

    def kill(self, grace_s: float = 0.0) -> None:
        try:
            self._process.wait(max(grace_s, 0.0))
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        self._notices.close()


def stop_all(processes: list[ServiceProcess]) -> None:
    for process in processes:
        process.ask_to_stop()
    deadline = time.monotonic() + STOP_GRACE_S
    for process in processes:
        process.kill(deadline - time.monotonic())
