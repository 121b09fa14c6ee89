"""One light, followed through one camera's frames.

Directions are unit vectors in a stabilised frame that does not turn with the observer. They are
plain tuples, because NumPy's overhead on three numbers would dominate the cost of a frame.
"""

import math
from dataclasses import dataclass, field

from lampyrid.geometry import Vector
from lampyrid.vision.identity import Codebook, Expectation, Match, Scores

_FIRST_RATE_SIGMA = 0.8  # In rad/s, for a new light: that of a team-mate at 2 m/s and 2.5 m.
_ACCELERATION_NOISE = 0.05  # The density of angular acceleration, in rad²/s³, of a light at rest.
_NOISE_PER_RATE_SQUARED = 0.8  # In 1/s. A light that moves fast is near, and so also turns fast.

# A match rests on a second of history, so it outlasts a swap of lights by a few frames. Trust is
# the short memory that covers those frames: it counts recent ones that went as expected.
_FULL_TRUST = 14
_ENOUGH_TRUST = 9  # Frames of trust from which sightings count. Full trust survives one miss.
_COST_OF_MISS = 3  # Frames of trust lost when a light that should be lit is dark.
_COST_OF_CONTEST = 2  # The same when its spot may be another light's.
_COST_OF_SURPRISE = 8  # The same when its spot is surprising. Even full trust does not survive it.
# Nor does a swap show at once, so a sighting is held back until the frames after it have agreed.
CONFIRMING_FRAMES = 6
# A spot far from the prediction, or caught by a wide one, may be a light that just came on. Its
# surprise is its negative log-likelihood, less that of an exact hit by a track of this variance.
_USUAL_VARIANCE = 0.015**2
_MAX_SURPRISE = 3.0  # About 2.4σ from the prediction of a track of that variance.
SURELY_DARK = 0.05
"""A chance of being lit that is below this means the middle of a dark stretch."""
_SURELY_LIT = 0.9  # The same for a lit stretch, in which the chance is at most 0.96.


@dataclass(frozen=True, slots=True)
class Sighting:
    """`direction` is as measured, in the body frame at `time`."""

    time: float
    direction: Vector
    camera: int = 0


@dataclass(slots=True, eq=False)
class Track:
    """A constant-rate Kalman filter, whose axes share one covariance, and the blink evidence."""

    time: float
    direction: Vector
    variance: float
    scores: Scores
    seen_at: float
    rate: Vector = (0.0, 0.0, 0.0)
    covariance: float = 0.0
    rate_variance: float = _FIRST_RATE_SIGMA**2
    match: Match | None = None
    trust: int = 0
    agreed: int = 0
    """Like `trust`, but with no bounds."""
    pending: list[tuple[int, Sighting]] = field(default_factory=list)
    """Each with the value of `agreed` that will confirm it."""
    confirmed: list[Sighting] = field(default_factory=list)
    disputed_at: float = -math.inf
    surprise: float = 0.0

    @property
    def is_trusted(self) -> bool:
        return self.trust >= _ENOUGH_TRUST

    def direction_at(self, time: float) -> Vector:
        step = time - self.time
        (x, y, z), (dx, dy, dz) = self.direction, self.rate
        x, y, z = x + dx * step, y + dy * step, z + dz * step
        length = math.hypot(x, y, z)
        return x / length, y / length, z / length

    def predict(self, time: float, turn_noise: float) -> None:
        """`turn_noise` is the acceleration density for turns that the frame does not take out."""
        step = time - self.time
        noise = (
            _ACCELERATION_NOISE + _NOISE_PER_RATE_SQUARED * math.hypot(*self.rate) ** 2 + turn_noise
        )
        self.direction, self.time = self.direction_at(time), time
        self.variance += step * (
            2 * self.covariance + step * (self.rate_variance + step * noise / 3)
        )
        self.covariance += step * (self.rate_variance + step * noise / 2)
        self.rate_variance += step * noise

    def correct(self, measured: Vector, variance: float) -> None:
        total = self.variance + variance
        gain, rate_gain = self.variance / total, self.covariance / total
        (x, y, z), (dx, dy, dz) = self.direction, self.rate
        ex, ey, ez = measured[0] - x, measured[1] - y, measured[2] - z
        self.surprise = (ex * ex + ey * ey + ez * ez) / (2 * total) + math.log(
            total / _USUAL_VARIANCE
        )
        self.direction = x + gain * ex, y + gain * ey, z + gain * ez
        self.rate = dx + rate_gain * ex, dy + rate_gain * ey, dz + rate_gain * ez
        self.rate_variance -= rate_gain * self.covariance
        self.covariance *= 1 - gain
        self.variance *= 1 - gain

    def likeliest(self) -> tuple[int, float]:
        """The row of the best hypothesis, however doubtful, and its score."""
        best = int(self.scores.argmax())
        return best // self.scores.shape[1], self.scores.item(best)

    def chance_lit(self, expected: Expectation) -> float:
        return expected.chance_lit.item(self.match.hypothesis) if self.match else 0.5

    def note_lit(self, sighting: Sighting, expected: Expectation, codebook: Codebook) -> None:
        if self.chance_lit(expected) < SURELY_DARK:
            self._change_trust(-_FULL_TRUST)
        elif self.surprise > _MAX_SURPRISE:
            self._change_trust(-_COST_OF_SURPRISE)
        else:
            self._change_trust(1)
            if self.is_trusted:
                self.pending.append((self.agreed + CONFIRMING_FRAMES, sighting))
        self.seen_at = sighting.time
        self._weigh(expected.if_lit, codebook)

    def note_dark(self, expected: Expectation, codebook: Codebook) -> None:
        self._change_trust(-_COST_OF_MISS if self.chance_lit(expected) > _SURELY_LIT else 1)
        self._weigh(expected.if_dark, codebook)

    def note_contest(self) -> None:
        """A spot may have been this light's or another's, so it is evidence for neither."""
        self._change_trust(-_COST_OF_CONTEST)

    def _weigh(self, evidence: Scores, codebook: Codebook) -> None:
        self.match = codebook.weigh(self.scores, evidence)

    def _change_trust(self, change: int) -> None:
        self.trust = min(max(self.trust + change, 0), _FULL_TRUST)
        self.agreed += change
        if change < 0 and not self.is_trusted:
            self.pending.clear()
        elif self.is_trusted and self.match:
            while self.pending and self.pending[0][0] <= self.agreed:
                self.confirmed.append(self.pending.pop(0)[1])

    def forget_before(self, time: float) -> None:
        self.pending = [each for each in self.pending if each[1].time > time]
        self.confirmed = [each for each in self.confirmed if each.time > time]
