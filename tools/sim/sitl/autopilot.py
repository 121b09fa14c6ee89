"""Joins a firmware's process, the airframe and the wire, and steps them in lockstep."""

import math
import os
import random
import tempfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from lampyrid.drivers.autopilot.codec import Decoder, mavlink
from lampyrid.errors import InputError
from lampyrid.geometry import as_vector
from lampyrid.tools.sim.autopilot.base import REBOOT_S, Autopilot
from lampyrid.tools.sim.sitl.airframe import Airframe
from lampyrid.tools.sim.sitl.arducopter import ArduCopterBoard
from lampyrid.tools.sim.sitl.board import Board
from lampyrid.tools.sim.sitl.px4 import Px4Board
from lampyrid.tools.sim.wind import Wind

_BOARDS: Mapping[str, type[Board]] = {"px4": Px4Board, "arducopter": ArduCopterBoard}
_BUILDS = {
    # The variable, what it names, the program inside that, and the makers' instructions.
    "px4": (
        "LAMPYRID_PX4",
        "the folder build/px4_sitl_default",
        "bin/px4",
        "https://docs.px4.io/main/en/dev_setup/building_px4.html",
    ),
    "arducopter": (
        "LAMPYRID_ARDUCOPTER",
        "the program build/sitl/bin/arducopter",
        "",
        "https://ardupilot.org/dev/docs/setting-up-sitl-on-linux.html",
    ),
}
_EXCHANGE_S = 0.01  # The longest time for which no bytes cross the wire.
_STATUS_S = 0.1  # Between the heartbeats that the simulator asks for, to know the mode.
_MOTORS_OFF = (0.0,) * 4


def find_build(firmware: str) -> Path:
    variable, what, inside, guide = _BUILDS[firmware]
    build = Path(os.environ.get(variable, "")).expanduser().absolute()
    if not ((build / inside).is_file() and os.access(build / inside, os.X_OK)):
        given = f"{build} is no such build" if os.environ.get(variable) else "It is not set"
        raise InputError(
            f"`{firmware}-sitl` needs {variable} to name {what} of a build of "
            f"{_BOARDS[firmware].NAME}. {given}. Its makers explain the build at {guide}"
        )
    return build


class SitlAutopilot(Autopilot):
    """It starts from the factory's parameters, with `parameters` loaded on top. `close` ends it."""

    def __init__(
        self,
        firmware: str,
        position: ArrayLike,
        heading_rad: float,
        *,
        rng: np.random.Generator,
        parameters: Mapping[str, float],
        gps: bool,
        wind: Wind | None = None,
        baud: int = 921_600,
        log: Path | None = None,
    ) -> None:
        super().__init__(baud, random.Random(int(rng.integers(2**63))))
        self._build, self._kind = find_build(firmware), _BOARDS[firmware]
        self.vehicle: Airframe = Airframe(as_vector(position), heading_rad, wind or Wind())
        self._rng, self._parameters, self._gps = rng, parameters, gps
        self._store = tempfile.TemporaryDirectory(prefix="lampyrid-firmware-")
        self._log = log or Path(self._store.name, "firmware.log")
        self._board: Board | None = None
        self._boot_at = self._now = self._asked_at = -math.inf
        self._switch = 0
        try:
            self._boot()
        except BaseException:
            self.close()
            raise

    def step(self, now: float) -> None:
        if not math.isfinite(self._now):
            self._now = now
        step_s = self._kind.STEP_S
        while (count := int(min(now - self._now, _EXCHANGE_S) / step_s + 1e-6)) > 0:
            self._advance(count)
            self._now += count * step_s
        self._pose = None
        if self._board is None and now >= self._boot_at:
            self._boot()

    @property
    def armed(self) -> bool:
        return self._armed

    @property
    def mode(self) -> str:
        return self._mode

    def reboot(self) -> None:
        self._power_off()
        self._boot_at = self._now + REBOOT_S

    def pilot_takes_over(self, mode: str | None = None) -> None:
        wanted, modes = mode or self._kind.SWITCH[0], enumerate(self._kind.SWITCH)
        self._switch = next(at for at, name in modes if name == wanted and at != self._switch)

    def set_parameter(self, name: str, value: float) -> None:
        if self._board is not None:
            self._board.set_parameter(name, value)

    def close(self) -> None:
        super().close()
        self._power_off()
        self._store.cleanup()

    def _boot(self) -> None:
        self._armed, self._mode = False, "off"
        self._status = Decoder([mavlink.MAVLINK_MSG_ID_HEARTBEAT])
        self._board = self._kind(Path(self._store.name), self._log, self.vehicle, self._rng)
        self._board.start(self._build, self._parameters, gps=self._gps)

    def _power_off(self) -> None:
        if self._board is not None:
            self._board.close()
        self._board, self._armed, self._mode = None, False, "off"

    def _advance(self, count: int) -> None:
        board, step_s = self._board, self._kind.STEP_S
        received = self.line.receive(count * step_s)
        if board is None:
            for _ in range(count):
                self.vehicle.step(step_s, _MOTORS_OFF)
            return
        board.switch = self._switch
        for index in range(count):
            self.vehicle.step(step_s, board.motors())
            # Between its answer and the next readings the firmware stands still.
            if index == 0 and received:
                board.companion.give(received)
            if index == count - 1:
                self.line.send(count * step_s, board.companion.take())
                self._serve(board)
            board.sense()

    def _serve(self, board: Board) -> None:
        """The simulator's own port. It sends no heartbeat, so it is taken for no ground station."""
        if self._now < self._asked_at + _STATUS_S:
            return
        self._asked_at = self._now
        mav = board.requests.mav
        for packet in self._status.feed(board.service.take()):
            if packet.autopilot != mavlink.MAV_AUTOPILOT_INVALID:
                mav.srcSystem = packet.get_srcSystem()
                self._armed = bool(packet.base_mode & mavlink.MAV_MODE_FLAG_SAFETY_ARMED)
                self._mode = board.MODE_NAMES.get(packet.custom_mode, str(packet.custom_mode))
        command, heartbeat = mavlink.MAV_CMD_REQUEST_MESSAGE, mavlink.MAVLINK_MSG_ID_HEARTBEAT
        mav.command_long_send(mav.srcSystem, 1, command, 0, heartbeat, 0, 0, 0, 0, 0, 0)
        board.service.give(board.requests.take())
