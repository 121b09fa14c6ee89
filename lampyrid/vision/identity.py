"""Telling from a light's blinking which drone it is, if any.

LED and camera share no clock, so every phase of every pattern is a hypothesis. Each has a running
log-likelihood ratio against a light that flickers at random, floored at zero (Page's CUSUM). A
random light reaches a score s with a chance of about e^−s for each hypothesis and frame. The cap
on scores makes a light lose its identity within a few frames of ceasing to fit it, and lets
neighbouring phases take over as the clocks drift.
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
CAP = ACCEPT + 9.0
LEAD = 4.0
"""How far the best drone's score must be ahead of any other's."""

_MISSED = 0.04
_SPURIOUS = 0.01
_PHASES_PER_BIT = 6
_MIN_PHASES = 24
_SUBSTEPS = 4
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
        windows = sliding_window_view(np.tile(tables, 2), self._steps, axis=2)
        self._tables = windows[..., ::_SUBSTEPS]
        self._rows = np.arange(len(patterns))
        self.bit_s = max(pattern.bit_ms for pattern in patterns.values()) / 1000
        self.longest_dark_s = 1e-3 * max(
            ms for pattern in patterns.values() for lit, ms in pattern.runs() if not lit
        )

    def no_evidence(self) -> Scores:
        return np.zeros((len(self._drones), self._phases), np.float32)

    def expect(self, time: float) -> Expectation:
        steps = (time * self._steps_per_s % self._steps).astype(np.intp)
        return Expectation(*self._tables[:, self._rows, steps])

    def best(self, scores: Scores) -> Match | None:
        """The best hypothesis, if it is good enough and well ahead of all other drones."""
        row, phase = divmod(int(scores.argmax()), self._phases)
        score = float(scores[row, phase])
        if score < ACCEPT or np.count_nonzero(scores.max(axis=1) > score - LEAD) > 1:
            return None
        return Match(self._drones[row], (row, phase), score)


def add_evidence(scores: Scores, evidence: Scores) -> None:
    scores += evidence
    scores.clip(np.float32(0.0), np.float32(CAP), out=scores)


def _chance_lit(pattern: Pattern, steps: int) -> NDArray[np.float64]:
    """The chance of seeing a spot, at each of `steps` moments of one period."""
    count = len(pattern.bits)
    square = np.array(pattern.bits, dtype=float).repeat(steps // count)
    blur = np.exp(-2 * (math.pi * _EDGE_BLUR / count * np.arange(steps // 2 + 1)) ** 2)
    lit = np.fft.irfft(np.fft.rfft(square) * blur, steps).clip(0.0, 1.0)
    return _SPURIOUS + (1 - _SPURIOUS - _MISSED) * lit
