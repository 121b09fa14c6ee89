"""Gives a well-built swarm the accuracy of one that needed no calibration.

The smoother allows each steady error the noise model's spread. Where those that it can see are all
far smaller, those that it can't see are likely small too. So the reported frames are moved to where
a narrower prior would put them. The smoother and its covariance keep the wide one, in case that
guess is wrong. See "Well-built swarms" in docs/localization-method.md.
"""

import numpy as np

from lampyrid.geometry import Array
from lampyrid.localization.smoothing.hardware import (
    DELAY,
    FIRST_CAMERA,
    SCALE,
    SLOTS,
    Hardware,
    model_sigmas,
)
from lampyrid.settings.localization import NoiseModel

_SPREADS = np.array([0.05, 0.1, 0.2, 0.4, 0.7, 0.99]) ** 2
"""The swarm's possible variances, as shares of the noise model's. All are equally likely."""


def shrinkage(hardware: Hardware, covariance: Array, noise: NoiseModel) -> Array:
    """The vector v for which the narrower prior moves any unknown x by Cov(x, parameters)·v.

    Narrowing a prior from σ² to h·σ² is the same as measuring zero with variance σ²·h / (1 − h).
    """
    slots = hardware.keys % SLOTS
    sigmas, variances = model_sigmas(noise)[slots], np.full(len(slots), np.inf)
    for kind in (slots == DELAY, slots == SCALE, slots >= FIRST_CAMERA):
        if kind.any():
            sigma = sigmas[kind][0]
            share = _spread(hardware.values[kind] / sigma, covariance[kind][:, kind] / sigma**2)
            variances[kind] = sigma**2 * share / (1 - share)
    narrowed, pull = np.isfinite(variances), np.zeros(len(slots))
    innovation = covariance[narrowed][:, narrowed] + np.diag(variances[narrowed])
    pull[narrowed] = -np.linalg.solve(innovation, hardware.values[narrowed])
    return pull


def _spread(values: Array, covariance: Array) -> float:
    """The posterior mean of h, from estimates in units of the noise model's sigma."""
    variances, axes = np.linalg.eigh(covariance)
    measured = (_SPREADS / (1 - _SPREADS))[:, None]
    totals = np.abs(variances) + measured
    evidence = (np.log((1 + measured) / totals) - (values @ axes) ** 2 / totals).sum(axis=1) / 2
    weights = np.exp(evidence - evidence.max())
    return float(weights @ _SPREADS / weights.sum())
