"""One run of a firmware's process, from its start to its end."""

import contextlib
import os
import signal
import socket
import subprocess
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import ClassVar

import numpy as np

from lampyrid.drivers.autopilot.codec import Encoder
from lampyrid.errors import NoResultError
from lampyrid.tools.sim.autopilot.line import End
from lampyrid.tools.sim.children import die_with_parent
from lampyrid.tools.sim.sitl.airframe import Airframe
from lampyrid.tools.sim.sitl.imu import Imu

ANSWER_S = 30.0  # Of real time. A firmware that takes longer over one step has hung.
POLL_S = 0.2  # Of real time: how often a wait checks that the process still runs.
LOOPBACK = "127.0.0.1"
CENTRED_US = 1500  # A stick's pulse at rest.
SWITCH_US = (1100, 1250, 1425, 1555, 1685, 1900)  # In each of the mode switch's six positions.
RADIO_PERIOD_S = 0.02  # Between the frames of the pilot's transmitter.

_BATTERY_MONITOR = 180  # A MAVLink component id.


class Board(ABC):
    """`companion` and `service` are its two MAVLink ports. The second is the simulator's own."""

    NAME: ClassVar[str]
    STEP_S: ClassVar[float]
    MODE_NAMES: ClassVar[Mapping[int, str]]
    SWITCH: ClassVar[Sequence[str]]
    """The mode at each position of the switch. Each is there twice, since a firmware acts only
    when the switch moves."""

    companion: End
    service: End

    def __init__(
        self, folder: Path, log: Path, airframe: Airframe, rng: np.random.Generator
    ) -> None:
        self.switch = 0
        self.requests = Encoder(1, _BATTERY_MONITOR)
        """What waits to be sent to `service`."""
        self._folder = folder
        self._log = log
        self._airframe = airframe
        self._rng = rng
        self._imu = Imu(self.STEP_S, rng)
        self._steps = 0
        self._opened = contextlib.ExitStack()

    @abstractmethod
    def start(self, build: Path, parameters: Mapping[str, float], *, gps: bool) -> None:
        """The parameters are loaded only into an empty store, so a reboot keeps any change."""

    @abstractmethod
    def motors(self) -> Sequence[float]:
        """Waits for the answer to the last `sense`."""

    @abstractmethod
    def sense(self) -> None:
        """Send the next step's sensor readings."""

    @abstractmethod
    def set_parameter(self, name: str, value: float) -> None: ...

    def close(self) -> None:
        self._opened.close()

    def _every(self, period_s: float) -> bool:
        return self._steps % round(period_s / self.STEP_S) == 0

    def _channels(self, count: int, throttle_us: int = CENTRED_US) -> list[int]:
        """Roll, pitch, throttle and yaw, and then the mode switch."""
        sticks = [CENTRED_US, CENTRED_US, throttle_us, CENTRED_US]
        return [*sticks, SWITCH_US[self.switch], *[CENTRED_US] * (count - 5)]

    def _listen(self, kind: socket.SocketKind) -> socket.socket:
        server = self._opened.enter_context(socket.socket(socket.AF_INET, kind))
        server.bind((LOOPBACK, 0))
        server.settimeout(POLL_S)
        if kind is socket.SOCK_STREAM:
            server.listen()
        return server

    def _spawn(self, command: Sequence[str | Path], variables: Mapping[str, str]) -> None:
        with self._log.open("ab") as output:
            self._process = subprocess.Popen(
                command,
                cwd=self._folder,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                env={"PATH": os.defpath, **variables},
                process_group=0,
                preexec_fn=die_with_parent,
            )
        self._opened.callback(self._kill)

    def _kill(self) -> None:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()

    def _check(self, waited_s: float) -> None:
        """Raises if the process has ended or hung."""
        status = self._process.poll()
        if status is not None or waited_s > ANSWER_S:
            what = "stopped answering" if status is None else f"ended with status {status}"
            last_line = self._log.read_text(errors="replace").strip().rpartition("\n")[2]
            raise NoResultError(f"{self.NAME} {what}: {last_line} (see {self._log})")
