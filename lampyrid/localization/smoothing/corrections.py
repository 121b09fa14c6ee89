"""Bundles and odometry with the hardware's steady errors taken out.

The formulas are those of "Steady errors" in docs/localization-method.md.
"""

from dataclasses import dataclass, replace

import numpy as np

from lampyrid.degeneration import Indices
from lampyrid.geometry import Array
from lampyrid.localization.algebra import headings, rotate, turned, yaws
from lampyrid.localization.measurements.bundles import Bundles
from lampyrid.localization.measurements.keyframes import Keyframes
from lampyrid.localization.smoothing.hardware import (
    DELAY,
    SCALE,
    SLOTS,
    TURN_SCALE,
    Hardware,
    camera_keys,
)
from lampyrid.settings.localization import NoiseModel


@dataclass(frozen=True, eq=False)
class Reckoning:
    """Rigid moves (K + 1, N) that take odometry at each keyframe onto the calibrated path.

    Along that path a frame only drifts at random, so over a short span it can be taken as rigid.
    The move of the newest keyframe is the identity.
    """

    rotations: Array
    translations: Array


class Corrections:
    """Where each epoch and each bundle finds its parameters, and how they act on it.

    `ends` are the bundles' ends as places among the epochs, whose owners are `robots`.
    """

    def __init__(
        self,
        hardware: Hardware,
        noise: NoiseModel,
        keyframes: Keyframes,
        robots: Indices,
        bundles: Bundles,
        ends: Indices,
    ) -> None:
        self.keyframes, self.bundles, self.ends = keyframes, bundles, ends
        self.rows = bundles.keyframes - keyframes.first
        own = hardware.columns(robots[:, None] * SLOTS + np.array([DELAY, SCALE, TURN_SCALE]))
        self.delays, self.scales, self.turn_scales = own.T
        self.scaled_axes = np.array([1, 1, noise.height_scale_share])
        self.has_turn_scale = noise.turn_scale > 0
        observers = ends[:, 0]
        self.moves = bundles.positions - bundles.levers - keyframes.pivots[self.rows[:, None], ends]
        """(n, 2, 3): of each body since its keyframe, by its odometry."""
        columns = [hardware.columns(camera_keys(robots[observers], bundles.cameras))]
        axes = [-bundles.attitudes]
        if self.has_turn_scale:
            at_keyframe = keyframes.attitudes[self.rows, observers]
            columns.append(self.turn_scales[observers, None])
            axes.append(
                headings(bundles.attitudes @ at_keyframe.mT)[:, None, None] * [[0], [0], [1]]
            )
        self.turn_columns = np.hstack([*columns, self.delays[observers, None]])
        """(n, m): the parameters that turn a bundle's direction. The delay is the last."""
        self.turn_axes = np.concatenate([*axes, -bundles.spins[..., None]], axis=-1)
        """(n, 3, m): the rotation vector by which each does so, per unit."""

    def shrinks(self, hardware: Hardware) -> Array:
        """(N, 3): true metres for each metre of odometry."""
        shrinks: Array = np.exp(-hardware.at(self.scales)[:, None] * self.scaled_axes)
        return shrinks

    def extra_turns(self, hardware: Hardware) -> Array:
        """(K, N): what each robot turned from one keyframe to the next, beyond its odometry."""
        return self.keyframes.turns * hardware.at(self.turn_scales)

    def directions(self, hardware: Hardware) -> Array:
        """g = Exp(κ·Δψ·z − Q·c − ω·d)·g̃"""
        turns = rotate(self.turn_axes, hardware.at(self.turn_columns))
        return turned(turns, self.bundles.directions)

    def arms(self, hardware: Hardware) -> Array:
        """(n, 2, 3): a = S·(q − qₖ − v·d) + l, from the pivots to the camera and to the LED."""
        delays = hardware.at(self.turn_columns[:, -1])[:, None, None]
        moves = self.moves - delays * self.bundles.velocities
        arms: Array = self.shrinks(hardware)[self.ends] * moves + self.bundles.levers
        return arms

    def reckoning(self, hardware: Hardware) -> Reckoning:
        pivots = self.keyframes.pivots
        angles, path = np.zeros(pivots.shape[:2]), np.zeros(pivots.shape)
        np.cumsum(self.extra_turns(hardware), axis=0, out=angles[1:])
        rotations = yaws(angles - angles[-2])
        steps = self.shrinks(hardware) * (pivots[1:] - pivots[:-1])
        np.cumsum(rotate(rotations[1:] + rotations[:-1], steps) / 2, axis=0, out=path[1:])
        return Reckoning(rotations, path - path[-2] + pivots[-2] - rotate(rotations, pivots))

    def calibrated(self, hardware: Hardware) -> "Calibrated":
        states = self.rows[:, None], self.ends
        positions = self.keyframes.pivots[states] + self.arms(hardware)
        bundles = replace(self.bundles, positions=positions, directions=self.directions(hardware))
        reckoning = self.reckoning(hardware)
        return Calibrated(bundles, reckoning.rotations[states], reckoning.translations[states])


@dataclass(frozen=True, eq=False)
class Calibrated:
    """Corrected bundles in their keyframes' odometry frames, with the reckoning of both ends."""

    bundles: Bundles
    rotations: Array
    translations: Array

    def rigid(self, epochs: list[int]) -> Bundles:
        """With these epochs on their calibrated paths, where one frame serves for all keyframes."""
        bundles = self.bundles
        chosen = np.isin(bundles.ends, epochs)[..., None]
        positions = rotate(self.rotations, bundles.positions) + self.translations
        directions = rotate(self.rotations[:, 0], bundles.directions)
        return replace(
            bundles,
            positions=np.where(chosen, positions, bundles.positions),
            directions=np.where(chosen[:, 0], directions, bundles.directions),
        )
