"""Bearings straight from the geometry, in place of cameras and the extractor."""

import math
from collections.abc import Mapping

import numpy as np

from lampyrid.geometry import Pose, as_vector
from lampyrid.runtime.messages.health import LedPulse
from lampyrid.runtime.messages.vision import Bearing, Bearings, CameraHealth
from lampyrid.tools.sim.obstacles import Obstacles

PERIOD_S = 0.05
STANDS_IN_FOR = ("led", "camera", "bearings")
SIGNS_OF_LIFE = (LedPulse(), CameraHealth(0, 1 / PERIOD_S))
SIGN_PERIOD_S = 1.0


def sight(
    time: float,
    observer: Pose,
    targets: Mapping[int, Pose],
    obstacles: Obstacles,
    noise: float,
    random: np.random.Generator,
) -> Bearings:
    """Each visible target's direction, turned a random way through a chord of exactly `noise`."""
    positions = np.reshape([pose.translation for pose in targets.values()], (-1, 3))
    true = (positions - observer.translation) @ observer.rotation
    true /= np.linalg.norm(true, axis=1, keepdims=True)
    aside = random.normal(size=true.shape)
    aside -= true * (aside * true).sum(axis=1, keepdims=True)
    aside /= np.linalg.norm(aside, axis=1, keepdims=True)
    angle = 2 * math.asin(noise / 2)
    measured = math.cos(angle) * true + math.sin(angle) * aside
    visible = obstacles.in_sight(observer.translation, positions)
    return Bearings(
        tuple(
            Bearing(time, target, as_vector(direction))
            for target, direction, seen in zip(targets, measured, visible, strict=True)
            if seen
        )
    )
