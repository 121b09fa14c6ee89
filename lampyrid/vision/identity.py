"""Telling from a light's blinking which drone it is, if any.

LED and camera share no clock, so every phase of every pattern is a hypothesis. Each has a running
log-likelihood ratio against a light that flickers at random, with a floor (Page's CUSUM). A
random light reaches a score s with a chance of about e^−s for each hypothesis and frame. A cap
on the best score makes a light lose its identity within a few frames of ceasing to fit it. The
phases on either side are kept close behind, to take over as the clocks drift.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from lampyrid.vision.blink import Pattern

Scores: TypeAlias = NDArray[np.float32]
"""One value for each drone and phase."""

ACCEPT = 21.0
"""The score at which a light is identified."""

# Scores are log-likelihood ratios. Two or three wrong frames fall from here to ACCEPT.
_CAP = ACCEPT + 8.0
# Below a new light's zero, so that one which has long fitted nothing has more to prove.
_FLOOR = -4.0
_LEAST_LEAD = 8.0  # Over every other drone, for a match: odds of about 3000 to 1.
_COST_OF_DRIFT = 5.0  # How far behind the best phase its two neighbours are kept, as a score.
_MISSED = 0.04  # The chance that a lit LED gives no spot.
_SPURIOUS = 0.01  # The chance that a dark LED seems to give one.
_PHASES_PER_BIT = 6  # The nearest hypothesis is then within a twelfth of a bit of the true phase.
_MIN_PHASES = 24  # For a square wave, whose two bits would otherwise get only 12.
_SUBSTEPS = 4  # Table entries from one phase to the next, to which a frame's time is rounded.
# Exposure, timestamp jitter and the step between phases blur an edge by this share of a bit.
_EDGE_BLUR = 0.07


@dataclass(frozen=True, slots=True)
class Expectation:
    """What each hypothesis makes of one frame."""

    chance_lit: Scores
    if_lit: Scores
    if_dark: Scores


@dataclass(frozen=True, slots=True)
class Match:
    drone: int
    hypothesis: tuple[int, int]
    score: float


class Codebook:
    def __init__(self, patterns: Mapping[int, Pattern]) -> None:
        self._drones = list(patterns)
        longest = max(len(pattern.bits) for pattern in patterns.values())
        self._phases = max(longest * _PHASES_PER_BIT, _MIN_PHASES)
        self._steps = self._phases * _SUBSTEPS
        self._steps_per_s = np.array([self._steps / each.period_s for each in patterns.values()])
        chance = np.array([_chance_lit(pattern, self._steps) for pattern in patterns.values()])
        tables = np.array([chance, np.log(2 * chance), np.log(2 - 2 * chance)], dtype=np.float32)
        # By substep first, so that the phases of one moment lie side by side in memory.
        by_substep = tables.reshape(3, len(patterns), self._phases, _SUBSTEPS).swapaxes(2, 3)
        self._tables = sliding_window_view(np.tile(by_substep, 2), self._phases, axis=3)
        self._rows = np.arange(len(patterns))
        self._floor = self.no_evidence() + np.float32(_FLOOR)
        self.bit_s = max(pattern.bit_ms for pattern in patterns.values()) / 1000
        self.longest_dark_s = 1e-3 * max(
            ms for pattern in patterns.values() for lit, ms in pattern.runs() if not lit
        )

    def no_evidence(self) -> Scores:
        return np.zeros((len(self._drones), self._phases), np.float32)

    def expect(self, time: float) -> Expectation:
        steps = (time * self._steps_per_s % self._steps).astype(np.intp)
        phases, substeps = np.divmod(steps, _SUBSTEPS)
        return Expectation(*self._tables[:, self._rows, substeps, phases])

    def weigh(self, scores: Scores, evidence: Scores) -> Match | None:
        """Add one frame to `scores`. Returns the best hypothesis, if it is beyond doubt."""
        scores += evidence
        row, phase = divmod(int(scores.argmax()), self._phases)
        score = scores.item(row, phase)
        if score > _CAP:
            scores -= score - _CAP
            score = _CAP
        np.maximum(scores, self._floor, out=scores)
        if score < ACCEPT:
            return None
        for neighbour in (phase - 1, (phase + 1) % self._phases):
            scores[row, neighbour] = max(scores.item(row, neighbour), score - _COST_OF_DRIFT)
        others = scores > score - _LEAST_LEAD
        if np.count_nonzero(others) > np.count_nonzero(others[row]):
            return None
        return Match(self._drones[row], (row, phase), score)


def _chance_lit(pattern: Pattern, steps: int) -> NDArray[np.float64]:
    """The chance of seeing a spot, at each of `steps` moments of one period."""
    count = len(pattern.bits)
    square = np.array(pattern.bits, dtype=float).repeat(steps // count)
    blur = np.exp(-2 * (math.pi * _EDGE_BLUR / count * np.arange(steps // 2 + 1)) ** 2)
    lit = np.fft.irfft(np.fft.rfft(square) * blur, steps).clip(0.0, 1.0)
    return np.asarray(_SPURIOUS + (1 - _SPURIOUS - _MISSED) * lit)
