"""Joins the vehicle, its estimator, the firmware and the wire, and lets a scenario break them."""

import math
import random
from collections.abc import Mapping
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from lampyrid.drivers.autopilot.firmware import BY_NAME
from lampyrid.drivers.autopilot.setup.settings import Demands, values_of
from lampyrid.geometry import Pose, Vector, as_vector
from lampyrid.runtime.config.autopilot import AutopilotConfig, FailsafeConfig
from lampyrid.settings.planning import PlannerSettings
from lampyrid.tools.sim.autopilot.arducopter import ArduCopter
from lampyrid.tools.sim.autopilot.base import REBOOT_S, Autopilot
from lampyrid.tools.sim.autopilot.drift import Drift
from lampyrid.tools.sim.autopilot.estimator import Estimator
from lampyrid.tools.sim.autopilot.firmware import Firmware
from lampyrid.tools.sim.autopilot.px4 import Px4
from lampyrid.tools.sim.autopilot.vehicle import Vehicle, turned
from lampyrid.tools.sim.wind import Wind

FIRMWARES: Mapping[str, type[Firmware]] = {"px4": Px4, "arducopter": ArduCopter}
_LONGEST_STEP_S = 0.0125  # A third of the shortest time constant.


class SimulatedAutopilot(Autopilot):
    """Starts at the first `step`, on the ground at `position` in the world frame.

    It has the parameters that `lampyrid params` writes by default, but for `parameters`. With
    `needs_vision` it has a position only while the companion sends it odometry. Unless it is
    `cold`, it has been on for long enough to arm as soon as it has a position.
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
        wind: Wind | None = None,
        cold: bool = False,
        clock_rate: float = 1.0,
    ) -> None:
        # A stream each, so that line noise doesn't change the weather.
        seeds = (rng or np.random.default_rng(0)).integers(2**63, size=3).tolist()
        air, sensors, wire = map(random.Random, seeds)
        super().__init__(baud, wire)
        self._kind = FIRMWARES[firmware]
        autopilot = AutopilotConfig(forward_odometry=needs_vision)
        demands = Demands.of(autopilot, FailsafeConfig(), PlannerSettings())
        set_up = values_of(BY_NAME[firmware].settings(demands))
        self.parameters = {**self._kind.FACTORY, **set_up, **(parameters or {})}
        self._cold, self._clock_rate = cold, clock_rate
        self.vehicle: Vehicle = Vehicle(
            as_vector(position), float(heading_rad), air, wind or Wind(), self._kind.TILT_LAG_S
        )
        self.estimator = Estimator(
            self.vehicle, drift or Drift(), sensors, needs_vision=needs_vision
        )
        self._board: Firmware | None = None
        self._boot_at = self._now = -math.inf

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
                now,
                self.vehicle,
                self.estimator,
                self.parameters,
                self.line.bytes_per_s,
                cold=self._cold,
                clock_rate=self._clock_rate,
            )
        self.line.send(elapsed_s, sent)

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

    def reboot(self) -> None:
        """The motors stop, so in the air this is a crash."""
        self._board, self._boot_at = None, self._now + REBOOT_S

    def pilot_takes_over(self, mode: str | None = None) -> None:
        """The pilot flips the mode switch and leaves the sticks centred: a hover, or "Land"."""
        if self._board is not None:
            self._board.switch(self._kind.MODES[mode] if mode else self._kind.PILOT_MODE)

    def set_parameter(self, name: str, value: float) -> None:
        self.parameters[name] = value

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
            # It tilts by the heading that it believes it has.
            yaw_rad = self.estimator.yaw_rad + self.estimator.heading_error_rad
            self.vehicle.step(step_s, push and turned(push, -yaw_rad), turn_rate)
            self.estimator.step()
            self._pose = None
