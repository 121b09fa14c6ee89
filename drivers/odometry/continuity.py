"""Splits a stream of poses into epochs, within each of which the frame does not jump."""

import math

from lampyrid.drivers.odometry.sample import Sample
from lampyrid.geometry import Vector
from lampyrid.quaternions import advance, inverse, multiply, twist

MAX_GAP_S = 1.0
"""A jump could hide in a longer gap."""

# How far real motion may stray from a prediction, times the square of the step.
_POSITION_SLACK_M_S2 = 5.0
_HEADING_SLACK_RAD_S2 = 10.0


class Continuity:
    def __init__(self, max_jump_m: float, max_jump_deg: float) -> None:
        self.epoch = 0
        self._max_jump_m = max_jump_m
        self._max_jump_rad = math.radians(max_jump_deg)
        self._last: Sample | None = None
        self._step_velocity: Vector = (0.0, 0.0, 0.0)
        self._turn_rate = 0.0

    def interrupt(self) -> None:
        """Begin a new epoch with the next sample."""
        self._last = None

    def follows(self, sample: Sample) -> bool:
        """Whether a good sample, later than the last, is in the same epoch. Updates `epoch`."""
        last, self._last = self._last, sample
        if last is not None and self._joins(last, sample) and sample.resets == last.resets:
            return True
        # Numbers taken from the clock keep rising when the process restarts.
        self.epoch = max(self.epoch + 1, int(sample.time * 1000))
        return False

    def _joins(self, last: Sample, sample: Sample) -> bool:
        step_s = sample.time - last.time
        if step_s > MAX_GAP_S:
            return False
        step = advance(sample.position, last.position, -1.0)
        if sample.velocity is not None and last.velocity is not None:
            moved = math.hypot(
                *advance(advance(step, last.velocity, -step_s / 2), sample.velocity, -step_s / 2)
            )
        else:
            # The rate of the step before is wrong if that step was a jump, so rest counts too.
            moved = min(math.hypot(*step), math.hypot(*advance(step, self._step_velocity, -step_s)))
        turn = twist(multiply(sample.orientation, inverse(last.orientation)))
        turned = min(abs(turn), abs(turn - self._turn_rate * step_s))
        self._step_velocity = (step[0] / step_s, step[1] / step_s, step[2] / step_s)
        self._turn_rate = turn / step_s
        return (
            moved <= self._max_jump_m + _POSITION_SLACK_M_S2 * step_s**2
            and turned <= self._max_jump_rad + _HEADING_SLACK_RAD_S2 * step_s**2
        )
