"""The paper's estimator, as the baseline: rigid frames over a window of mutual bearings.

Its misprints are mended, and it refuses what its own certificate, residuals and covariance reject.
"""

import numpy as np

from lampyrid.geometry import Array, Pose
from lampyrid.localization.algebra import EYE, outer, rotate, squares
from lampyrid.localization.certify.mutual import (
    Pairs,
    components,
    data_matrix,
    in_space,
    laplacian,
    lines_of_sight,
    match,
    solve_translations,
)
from lampyrid.localization.certify.rotations import solve_sdp
from lampyrid.localization.checks import Sweeps
from lampyrid.localization.estimate import Status
from lampyrid.localization.faults import Cause, Fault
from lampyrid.localization.measurements.odometry import OdometryBuffer, Timeline
from lampyrid.localization.measurements.sightings import BearingBuffer
from lampyrid.localization.placement import Placement
from lampyrid.settings.localization import EstimatorSettings

MATCH_TOLERANCE_S = 0.05
"""Two bearings count as mutual within this: one period at 20 Hz."""

_LEAST_PAIRS = 10
"""For each robot. Fewer give no useful estimate of the noise."""
_MAX_MISMATCH_RAD = 0.35
"""The rms angle between mutual bearings beyond which they are wrong: noise of 0.2 gives 0.28."""
_TINY = 1e-9
"""A relative weight that keeps a singular system solvable, and changes no other."""


class PaperMethod:
    def __init__(
        self, settings: EstimatorSettings, odometry: OdometryBuffer, bearings: BearingBuffer
    ) -> None:
        self._settings, self._odometry, self._bearings = settings, odometry, bearings

    def update(self, time: float, changed_from: float) -> Placement:
        since = time - self._settings.window_s
        timeline = self._odometry.timeline(since, time)
        self._bearings.forget(since)
        sightings = self._bearings.sightings(since, timeline)
        pairs = match(sightings, np.ones(len(sightings)), MATCH_TOLERANCE_S)
        epochs = next(iter(components(pairs.ends, timeline.live)), [])
        faults = dict.fromkeys(timeline.live, Fault(Cause.ONE_WAY))
        if len(epochs) < 2:
            return Placement(timeline, Status.REFUSED, faults)
        faults = {epoch: fault for epoch, fault in faults.items() if epoch not in epochs}
        return self._solve(timeline, pairs.among(epochs), epochs, faults)

    def _solve(
        self, timeline: Timeline, pairs: Pairs, epochs: list[int], faults: dict[int, Fault]
    ) -> Placement:
        count, full = len(epochs), self._settings.frames == "full"

        def refusal(cause: Cause, eigenvalue: float | None = None) -> Placement:
            sweeps = Sweeps.of(
                np.array(epochs)[pairs.ends], pairs.directions[:, 0], np.ones(len(pairs))
            )
            named = {epoch: sweeps.fault(cause, epoch, timeline) for epoch in epochs}
            return Placement(timeline, Status.REFUSED, faults | named, eigenvalue=eigenvalue)

        if np.bincount(pairs.ends.ravel()).min() < _LEAST_PAIRS:
            return refusal(Cause.BRIEF)
        solution = solve_sdp(data_matrix(pairs, count, self._settings.frames), 3 if full else 2)
        if not solution.certified:
            return refusal(Cause.COPLANAR if full else Cause.VERTICAL, solution.eigenvalue)
        rotations = in_space(solution.rotations)
        mismatch = squares(rotate(rotations[pairs.ends], pairs.directions).sum(axis=1)).mean()
        if mismatch > _MAX_MISMATCH_RAD**2:
            return refusal(Cause.CONTRADICTED, solution.eigenvalue)
        translations = solve_translations(pairs, rotations, np.zeros((1, 3)), _TINY)
        covariances = _covariances(pairs, rotations, translations, mismatch)
        if covariances is None:
            return refusal(Cause.NO_SWEEP, solution.eigenvalue)
        if np.einsum("nii->n", covariances).max() > (2 * self._settings.max_sigma_m) ** 2:
            return refusal(Cause.LOOSE, solution.eigenvalue)
        return Placement(
            timeline,
            Status.CERTIFIED,
            faults,
            dict(zip(epochs, map(Pose, rotations, translations), strict=True)),
            dict(zip(epochs, covariances, strict=True)),
            "graph",
            solution.eigenvalue,
        )


def _covariances(
    pairs: Pairs, rotations: Array, translations: Array, mismatch: float
) -> Array | None:
    """Of the closed form, with the square of its bias; None if the distances are not observed.

    The noise in the lines of sight stiffens the normal equations and so shrinks the distances.
    `mismatch`, the mean square of the sum of mutual bearings, says by how much.
    """
    count = len(rotations)
    lines, offsets = lines_of_sight(pairs, rotations)
    offsets = offsets + translations[pairs.ends[:, 1]] - translations[pairs.ends[:, 0]]
    distances, along = (offsets * lines).sum(axis=1), outer(lines, lines)
    stiffness = laplacian(pairs.ends, EYE - along, count)[3:, 3:]
    noise = laplacian(pairs.ends, (mismatch / 4 + _TINY) * along, count)[3:, 3:]
    if (distances <= 0).mean() > 0.05 or np.linalg.eigvalsh(stiffness - 2 * noise)[0] <= 0:
        return None
    inverse = np.linalg.inv(stiffness - noise)
    variance = (squares(offsets) - distances**2).mean() / 2
    shrinking = np.zeros((count, 3))
    biases = mismatch / 4 * distances[:, None] * lines
    np.add.at(shrinking, pairs.ends, biases[:, None] * [[-1], [1]])
    bias = (inverse @ shrinking[1:].ravel()).reshape(-1, 3)
    own = np.einsum("iaib->iab", inverse.reshape(count - 1, 3, count - 1, 3))
    return np.concatenate([np.zeros((1, 3, 3)), variance * own + outer(bias, bias)])
