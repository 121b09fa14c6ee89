"""Joins the vehicle, its estimator, the firmware and the wire, and lets a scenario break them."""

import math
import random
from collections.abc import Mapping
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from lampyrid.geometry import Array, Pose, Vector, as_vector
from lampyrid.tools.sim.autopilot.arducopter import ArduCopter
from lampyrid.tools.sim.autopilot.estimator import Drift, Estimator
from lampyrid.tools.sim.autopilot.firmware import Firmware
from lampyrid.tools.sim.autopilot.line import Datagrams, Line, MemoryPort, Terminal
from lampyrid.tools.sim.autopilot.px4 import Px4
from lampyrid.tools.sim.autopilot.vehicle import Vehicle, turned

ORIGIN = (47.0, 8.0, 500.0)
"""A value for `autopilot.origin`. With no GPS, any place will do."""

_FIRMWARES: Mapping[str, type[Firmware]] = {"px4": Px4, "arducopter": ArduCopter}
_LONGEST_STEP_S = 0.0125
_REBOOT_S = 3.0


class SimulatedAutopilot:
    """Starts at the first `step`, on the ground at `position` in the world frame.

    It is set up as docs/autopilots.md says, but for `parameters`. With `needs_vision` it has a
    position only while the companion sends it odometry.
    """

    def __init__(
        self,
        firmware: Literal["px4", "arducopter"],
        position: ArrayLike = (0.0, 0.0, 0.0),
        heading_rad: float = 0.0,
        *,
        drift: Drift | None = None,
        rng: np.random.Generator | None = None,
        baud: int = 921_600,
        parameters: Mapping[str, float] | None = None,
        needs_vision: bool = False,
    ) -> None:
        # A stream each, so that line noise doesn't change the weather.
        seeds = (rng or np.random.default_rng(0)).integers(2**63, size=3).tolist()
        air, sensors, wire = map(random.Random, seeds)
        self._kind = _FIRMWARES[firmware]
        self.parameters = {**self._kind.FACTORY, **self._kind.SET_UP, **(parameters or {})}
        self.vehicle = Vehicle(as_vector(position), float(heading_rad), air)
        self.estimator = Estimator(
            self.vehicle, drift or Drift(), sensors, needs_vision=needs_vision
        )
        self.line = Line(baud, wire)
        self._board: Firmware | None = None
        self._boot_at = self._now = -math.inf
        self._pose: Pose | None = None

    def open_terminal(self) -> Path:
        self.close()
        self.line.end = terminal = Terminal()
        return terminal.path

    def open_memory_port(self) -> MemoryPort:
        self.close()
        self.line.end = port = MemoryPort()
        return port

    def open_udp(self, port: int) -> None:
        """Talk to whoever listens on this port of the loopback address."""
        self.close()
        self.line.end = Datagrams(port)

    def close(self) -> None:
        if self.line.end is not None:
            self.line.end.release()
            self.line.end = None

    def step(self, now: float) -> None:
        """Fly up to `now`. Call it at least 50 times a simulated second."""
        if now <= self._now:
            return
        elapsed_s = now - self._now if math.isfinite(self._now) else 0.0
        count = math.ceil(elapsed_s / _LONGEST_STEP_S)
        received, sent = self.line.receive(elapsed_s), b""
        for left in reversed(range(count)):
            self._move(now - left * elapsed_s / count, elapsed_s / count)
            if self._board is not None:
                # When in a long step the bytes came is unknown, so they are spread over it.
                share = len(received) // (left + 1)
                self._board.receive(received[:share])
                received = received[share:]
                sent += self._board.transmit()
        self._now = now
        if self._board is None and now >= self._boot_at:
            self.estimator.restart()
            self._board = self._kind(
                now, self.vehicle, self.estimator, self.parameters, self.line.bytes_per_s
            )
        self.line.send(elapsed_s, sent)

    @property
    def pose(self) -> Pose:
        """The body in the world."""
        if self._pose is None:
            self._pose = Pose.from_quaternion(self.vehicle.position, self.vehicle.orientation)
        return self._pose

    @property
    def velocity(self) -> Array:
        return np.array(self.vehicle.velocity)

    @property
    def landed(self) -> bool:
        return self.vehicle.landed

    @property
    def crashed(self) -> bool:
        """It has hit the ground too fast."""
        return self.vehicle.crashed

    @property
    def armed(self) -> bool:
        return self._board is not None and self._board.armed

    @property
    def mode(self) -> str:
        if self._board is None:
            return "off"
        names = {number: name for name, number in self._kind.MODES.items()}
        return names.get(self._board.mode, str(self._board.mode))

    @property
    def world_from_local(self) -> Pose:
        """Where the drifting frame of its estimate, turned z up, is just now."""
        return self.estimator.world_from_local

    def pull_cable(self) -> None:
        self.line.plugged = False

    def plug_cable(self) -> None:
        self.line.plugged = True

    def set_line_noise(self, garbled_share: float) -> None:
        self.line.noise = garbled_share

    def reboot(self) -> None:
        """The motors stop, so in the air this is a crash."""
        self._board, self._boot_at = None, self._now + _REBOOT_S

    def pilot_takes_over(self, mode: str | None = None) -> None:
        """The pilot flips the mode switch and leaves the sticks centred: a hover, or "Land"."""
        if self._board is not None:
            self._board.switch(self._kind.MODES[mode] if mode else self._kind.PILOT_MODE)

    def set_battery(self, share: float) -> None:
        self.vehicle.battery = share

    def reset_odometry(self, shift: Vector = (2.0, -1.0, 0.0), turn_rad: float = 0.5) -> None:
        """The estimate jumps by this much, in the local frame."""
        self.estimator.jump(shift, turn_rad)
        if self._board is not None:
            self._board.frame_jumped()

    def set_estimate_failed(self, failed: bool) -> None:
        self.estimator.failed = failed

    def _move(self, now: float, step_s: float) -> None:
        push, turn_rate = self._board.step(now, step_s) if self._board else (None, 0.0)
        if push is not None or not self.vehicle.landed:
            self.vehicle.step(step_s, push and turned(push, -self.estimator.yaw_rad), turn_rate)
            self.estimator.step(step_s)
            self._pose = None
