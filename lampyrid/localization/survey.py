"""The calibration that whole recordings show, however far off the hardware is."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from msgspec.structs import replace as changed

from lampyrid.geometry import Array, as_vector
from lampyrid.localization.algebra import exp
from lampyrid.localization.audit import rotation_vector
from lampyrid.localization.batch import Playback
from lampyrid.localization.calibration import Calibration, Misfit
from lampyrid.localization.estimate import Estimate
from lampyrid.localization.measurements.recording import Bearings, Recording
from lampyrid.settings.localization import EstimatorSettings, NoiseModel

_WIDENING = 2.0
"""Times the priors of the steady errors, and the limit on sigma. Flying on the result is not the
aim here, and a narrow prior would hold a real error towards zero."""
_MAX_PRIOR = 0.5
"""The most that the noise model allows."""
_ROUNDS = 4
"""Each takes out the misfits that the one before found. One misfit can hide another."""


@dataclass(frozen=True)
class Survey:
    calibration: dict[int, Calibration]
    """Of each robot that was ever placed. It includes the misfits."""
    misfits: tuple[Misfit, ...]
    reason: str
    """Why the last estimate left robots out."""


def survey(recordings: Sequence[Recording], settings: EstimatorSettings) -> Survey:
    """The hardware and its stated mounting must be the same in all of `recordings`."""
    noise = settings.noise
    wide = {
        name: min(_WIDENING * getattr(noise, name), _MAX_PRIOR) for name in ("mount_rad", "delay_s")
    }
    limit_m = min(_WIDENING * settings.max_sigma_m, 1000)
    settings = changed(
        settings, method="default", max_sigma_m=limit_m, noise=changed(noise, **wide)
    )
    misfits: list[Misfit] = []
    for _ in range(_ROUNDS):
        lasts = [_last_estimate(_without(misfits, it), settings) for it in recordings]
        found = next((last.misfits for last in lasts if last.misfits), ())
        if not found:
            break
        # Of two robots' scales only the ratio shows, and one correction mends it.
        scales = [it for it in found if it.scale != 1][-1:]
        misfits += [*(it for it in found if it.scale == 1), *scales]
    robots = sorted({robot for last in lasts for robot in last.calibration})
    calibration = {
        robot: _combined(
            [it.calibration[robot] for it in lasts if robot in it.calibration], settings.noise
        )
        for robot in robots
    }
    for misfit in reversed(misfits):
        if misfit.robot in calibration:
            calibration[misfit.robot] = _with(misfit, calibration[misfit.robot])
    return Survey(calibration, tuple(misfits), lasts[-1].reason)


def _last_estimate(recording: Recording, settings: EstimatorSettings) -> Estimate:
    """Or the first that names a misfit. Its reason is the commonest of those that leave one out."""
    reasons, newest = dict[str, int](), deque[Estimate](maxlen=1)
    for estimate in Playback(*recording, settings):
        if estimate.misfits:
            return estimate
        newest.append(estimate)
        reasons[estimate.reason] = reasons.get(estimate.reason, 0) + bool(estimate.unplaced)
    return replace(newest[0], reason=max(reversed(reasons), key=reasons.__getitem__))


def _without(misfits: Sequence[Misfit], recording: Recording) -> Recording:
    odometry, bearings = dict(recording.odometry), recording.bearings
    times, directions = bearings.times.copy(), bearings.directions.copy()
    cameras = 0 if bearings.cameras is None else bearings.cameras
    for misfit in misfits:
        own = bearings.observers == misfit.robot
        times[own] -= misfit.delay_s
        directions[own & (cameras == misfit.camera)] @= exp(np.array(misfit.turn_rad))
        if track := odometry.get(misfit.robot):
            odometry[misfit.robot] = track._replace(positions=track.positions / misfit.scale)
    mended = Bearings(
        times, bearings.observers, bearings.targets, directions, bearings.cameras, bearings.rigs
    )
    return Recording(odometry, mended)


def _with(misfit: Misfit, calibration: Calibration) -> Calibration:
    turns, gross = list(calibration.camera_turns_rad), exp(np.array(misfit.turn_rad))
    if misfit.camera is not None and misfit.camera < len(turns):
        turns[misfit.camera] = as_vector(
            rotation_vector(gross @ exp(np.array(turns[misfit.camera])))
        )
    return replace(
        calibration,
        camera_turns_rad=tuple(turns),
        delay_s=calibration.delay_s + misfit.delay_s,
        scale=calibration.scale * misfit.scale,
        scale_sigma=calibration.scale_sigma * misfit.scale,
    )


def _combined(found: Sequence[Calibration], noise: NoiseModel) -> Calibration:
    """Of separate flights. Each holds the prior, which must count only once."""
    count = max(len(it.camera_turns_rad) for it in found)
    turns, sigmas = (
        np.zeros((len(found), count, 3)),
        np.full((len(found), count, 3), noise.mount_rad),
    )
    for row, it in enumerate(found):
        turns[row, : len(it.camera_turns_rad)] = np.reshape(it.camera_turns_rad, (-1, 3))
        sigmas[row, : len(it.camera_turns_rad)] = np.reshape(it.camera_turns_sigma_rad, (-1, 3))
    turn, turn_sigma = _fused(turns, sigmas, noise.mount_rad)
    delays = np.array([(it.delay_s, it.delay_sigma_s) for it in found])
    delay_s, delay_sigma_s = _fused(delays[:, 0], delays[:, 1], noise.delay_s)
    # Most of a scale's sigma is the error that all robots share, which no further flight reduces.
    return replace(
        min(found, key=lambda it: math.hypot(it.scale_sigma, it.turn_scale_sigma)),
        camera_turns_rad=tuple(map(as_vector, turn)),
        camera_turns_sigma_rad=tuple(map(as_vector, turn_sigma)),
        delay_s=float(delay_s),
        delay_sigma_s=float(delay_sigma_s),
    )


def _fused(values: Array, sigmas: Array, prior_sigma: float) -> tuple[Array, Array]:
    if not prior_sigma:
        return values[0], sigmas[0]
    weights = np.minimum(sigmas, prior_sigma) ** -2
    information = weights.sum(axis=0) - (len(values) - 1) / prior_sigma**2
    return (weights * values).sum(axis=0) / information, information**-0.5
