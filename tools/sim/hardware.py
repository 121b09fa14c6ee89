"""The steady errors of simulated hardware: a scenario's `[hardware]` table, and what it draws."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import msgspec
import numpy as np

from lampyrid.degeneration import Indices
from lampyrid.geometry import Array, as_vector
from lampyrid.localization.algebra import exp, rotate, unit
from lampyrid.localization.measurements.recording import Rig
from lampyrid.settings import Settings

RULER_M = 0.005
"""The error along each axis with which a drone is told its levers."""


class HardwareErrors(Settings, frozen=True):
    mount_deg: Annotated[float, msgspec.Meta(ge=0, le=180)] = 0.0
    """Each camera is turned by this, about a random axis."""
    delay_s: Annotated[float, msgspec.Meta(ge=0, le=0.5)] = 0.0
    """Each drone's bearings are stamped late or early, by between half of this and all of it."""
    lever_m: Annotated[float, msgspec.Meta(ge=0, le=1)] = 0.0
    """Each camera and LED is this far from the body's origin, in a random direction."""
    scale: Annotated[float, msgspec.Meta(ge=0, le=0.5)] = 0.0
    """Each drone's odometry reads long or short by up to this share. The swarm's mean is right."""


PERFECT = HardwareErrors()
TYPICAL = HardwareErrors(mount_deg=2.0, delay_s=0.05, lever_m=0.12, scale=0.03)
"""A drone that was built with ordinary care, and never calibrated."""


@dataclass(frozen=True, eq=False)
class Flaws:
    """One robot's, in its body frame. Camera 0 looks forward and camera 1 backward."""

    camera_turns_rad: Array
    """(2, 3): the rotation vectors from true directions to reported ones."""
    cameras_m: Array
    led_m: Array
    delay_s: float
    scale: float
    measured_rig: Rig

    @cached_property
    def camera_turns(self) -> Array:
        return exp(self.camera_turns_rad)

    def report(self, leds: Array) -> tuple[Array, Indices]:
        """For LEDs (n, 3) in the body frame: the directions that it reports, and their cameras."""
        cameras = (leds[:, 0] < 0).astype(np.int64)
        return rotate(self.camera_turns[cameras], unit(leds - self.cameras_m[cameras])), cameras


def draw_flaws(
    errors: HardwareErrors, robots: Sequence[int], generator: np.random.Generator
) -> dict[int, Flaws]:
    scales = 1 + errors.scale * generator.uniform(-1, 1, len(robots))
    flaws = {}
    for robot, scale in zip(robots, scales / scales.mean(), strict=True):
        turns = math.radians(errors.mount_deg) * unit(generator.normal(size=(2, 3)))
        points = errors.lever_m * unit(generator.normal(size=(3, 3)))
        delay_s = errors.delay_s * generator.uniform(0.5, 1) * generator.choice([-1, 1])
        measured = points + generator.normal(size=(3, 3)) * RULER_M * (errors.lever_m > 0)
        led, *cameras = map(as_vector, measured.round(3))
        rig = Rig(led, tuple(cameras))
        flaws[robot] = Flaws(turns, points[1:], points[0], float(delay_s), float(scale), rig)
    return flaws
