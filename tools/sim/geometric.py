"""Bearings straight from the geometry, in place of cameras and the extractor."""

import math
from collections.abc import Mapping

import numpy as np

from lampyrid.geometry import Pose, as_vector
from lampyrid.runtime.messages.base import Message
from lampyrid.runtime.messages.hardware import StatedHardware
from lampyrid.runtime.messages.health import LedPulse
from lampyrid.runtime.messages.vision import Bearing, Bearings, CameraHealth
from lampyrid.tools.sim.hardware import Flaws
from lampyrid.tools.sim.obstacles import Obstacles

PERIOD_S = 0.05
"""The bearing extractor's."""
STANDS_IN_FOR = ("led", "camera", "bearings")
SIGN_PERIOD_S = 1.0
"""How often those services say that they are alive, and what the drone's file says."""


def signs_of_life(drone: int, flaws: Flaws | None) -> list[Message]:
    signs: list[Message] = [LedPulse(), CameraHealth(0, 1 / PERIOD_S)]
    if flaws:
        rig = flaws.measured_rig
        signs.append(
            Bearings((), StatedHardware(drone, rig.led_position_m, rig.camera_positions_m))
        )
    return signs


def sight(
    time: float,
    drone: int,
    poses: Mapping[int, Pose],
    flaws: Mapping[int, Flaws],
    obstacles: Obstacles,
    noise: float,
    random: np.random.Generator,
) -> Bearings:
    """Each visible target's direction, turned a random way through a chord of exactly `noise`.

    With no `flaws`, one perfect camera at the body's origin sees all round.
    """
    observer, targets = poses[drone], [other for other in poses if other != drone]
    positions = np.reshape(
        [poses[it].apply(flaws[it].led_m) if flaws else poses[it].translation for it in targets],
        (-1, 3),
    )
    clean = (positions - observer.translation) @ observer.rotation
    cameras = np.zeros(len(targets), dtype=np.int64)
    if flaws:
        (clean, cameras), time = flaws[drone].report(clean), time + flaws[drone].delay_s
    clean /= np.linalg.norm(clean, axis=1, keepdims=True)
    aside = random.normal(size=clean.shape)
    aside -= clean * (aside * clean).sum(axis=1, keepdims=True)
    aside /= np.linalg.norm(aside, axis=1, keepdims=True)
    angle = 2 * math.asin(noise / 2)
    measured = math.cos(angle) * clean + math.sin(angle) * aside
    visible = obstacles.in_sight(observer.translation, positions)
    rows = zip(targets, measured, cameras.tolist(), visible, strict=True)
    return Bearings(
        tuple(
            Bearing(time, target, as_vector(it), camera)
            for target, it, camera, seen in rows
            if seen
        )
    )
