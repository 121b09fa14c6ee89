"""The state of the refinement: a group's frames over the keyframes of the lag."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from lampyrid.geometry import Array, Pose
from lampyrid.localization.algebra import Mask
from lampyrid.localization.smoothing.prior import Prior
from lampyrid.settings.localization import EstimatorSettings

_MAX_EXCESS = 400.0


@dataclass(frozen=True, eq=False)
class Smoother:
    """The frames of `epochs` at each keyframe from `first` on: (K, N, 3, 3) and (K, N, 3)."""

    settings: EstimatorSettings
    epochs: list[int]
    first: int
    rotations: Array
    translations: Array
    prior: Prior
    fresh: Mask
    """The epochs that the prior does not cover yet."""
    excess: Array
    """How many times the noise model's variances the frames are taken to (turn, shift) by."""

    @classmethod
    def empty(cls, settings: EstimatorSettings, first: int, last: int) -> Self:
        rotations = np.empty((last - first + 1, 0, 3, 3))
        translations, fresh = rotations[..., 0], np.empty(0, dtype=bool)
        prior = Prior(rotations[0], translations[0], np.zeros(3), np.empty((0, 0)), np.empty(0))
        return cls(settings, [], first, rotations, translations, prior, fresh, np.ones(2))

    def frame(self, epoch: int) -> Pose:
        """At the newest keyframe."""
        place = self.epochs.index(epoch)
        return Pose(self.rotations[-1, place], self.translations[-1, place])

    def joined(self, frames: dict[int, Pose]) -> Self:
        rotations = np.array([frame.rotation for frame in frames.values()])
        translations = np.array([frame.translation for frame in frames.values()])
        count = len(self.rotations)
        return replace(
            self,
            epochs=[*self.epochs, *frames],
            rotations=np.hstack([self.rotations, np.tile(rotations, (count, 1, 1, 1))]),
            translations=np.hstack([self.translations, np.tile(translations, (count, 1, 1))]),
            prior=self.prior.extended(rotations, translations),
            fresh=np.append(self.fresh, [True] * len(frames)),
        )

    def only(self, epochs: list[int]) -> Self:
        kept = np.array([epoch in epochs for epoch in self.epochs], dtype=bool)
        if kept.all():
            return self
        return replace(
            self,
            epochs=[epoch for epoch in self.epochs if epoch in epochs],
            rotations=self.rotations[:, kept],
            translations=self.translations[:, kept],
            prior=self.prior.only(kept),
            fresh=self.fresh[kept],
        )

    def until(self, last: int) -> Self:
        """New keyframes start where the newest is."""
        rows = np.minimum(np.arange(last - self.first + 1), len(self.rotations) - 1)
        return replace(self, rotations=self.rotations[rows], translations=self.translations[rows])

    def drifting(self, factors: Array) -> Self:
        """With its variances of drift multiplied, though never to less than the noise model's."""
        return replace(self, excess=np.clip(self.excess * factors, 1, _MAX_EXCESS))
