"""Splits a stream of poses into epochs, within each of which the frame does not jump.

An estimator announces a reset however little it changes: PX4 does on first climbing past 1.5 m.
A small one is absorbed. The poses after it are turned and shifted so that they join those before.
"""

import math

import numpy as np

from lampyrid.drivers.odometry.sample import Sample
from lampyrid.geometry import Array, Vector, yaw_rotation
from lampyrid.quaternions import advance, from_yaw, inverse, multiply, rotate, twist

MAX_GAP_S = 1.0
"""A jump could hide in a longer gap."""
BRIDGED_GAP_S = 2.0
"""The longest gap that may be bridged, in which the vehicle has only coasted or braked."""

_ABSORBED_GAP_S = 0.2  # Across a longer step, real motion could pass for part of the reset.
_ABSORBED_SHARE = 0.5  # Of `max_jump_m`. A larger correction says that the odometry is in trouble.
_ORIGIN: Vector = (0.0, 0.0, 0.0)

# How far real motion may stray from a prediction, times the square of the step.
_POSITION_SLACK_M_S2 = 5.0
_HEADING_SLACK_RAD_S2 = 10.0
_BRIDGED_SLACK_M_S2 = 0.75  # The trapezoid rule is wrong by at most a t²/4, here for 3 m/s².


class Continuity:
    def __init__(self, max_jump_m: float, max_jump_deg: float) -> None:
        self.epoch = 0
        self._max_jump_m = max_jump_m
        self._max_jump_rad = math.radians(max_jump_deg)
        self._last: Sample | None = None
        self._step_velocity: Vector = (0.0, 0.0, 0.0)
        self._turn_rate = 0.0
        self._bridging = False
        # From the source's frame to the epoch's.
        self._yaw_rad, self._shift = 0.0, _ORIGIN

    def interrupt(self) -> None:
        """Begin a new epoch with the next sample."""
        self._last = None

    def bridge(self) -> None:
        """Let the next sample keep the epoch across a longer gap, if it fits the last closely."""
        self._bridging = True

    def join(self, sample: Sample) -> Sample:
        """A good sample, later than the last, in the frame of its epoch. Updates `epoch`."""
        last, joined = self._last, self._moved(sample)
        if last is not None and sample.restarts != last.restarts:
            last = None
        if last is not None and sample.resets != last.resets:
            last = last if self._absorb(last, joined) else None
            joined = self._moved(sample)
        if last is None or not self._joins(last, joined):
            # Numbers taken from the clock keep rising when the process restarts.
            self.epoch = max(self.epoch + 1, int(sample.time * 1000))
            self._yaw_rad, self._shift, joined = 0.0, _ORIGIN, sample
        self._last, self._bridging = joined, False
        return joined

    def to_source(self, state: Array, heading_rad: float) -> tuple[Array, float]:
        """Rows of position, velocity and acceleration, and a heading, from the epoch's frame."""
        if self._yaw_rad == 0 and self._shift == _ORIGIN:
            return state, heading_rad
        shifted = state - np.outer((1, 0, 0), self._shift)
        return shifted @ yaw_rotation(self._yaw_rad), heading_rad - self._yaw_rad

    def _moved(self, sample: Sample) -> Sample:
        if self._yaw_rad == 0 and self._shift == _ORIGIN:
            return sample
        turn = from_yaw(self._yaw_rad)
        return sample._replace(
            position=advance(rotate(turn, sample.position), self._shift, 1),
            orientation=multiply(turn, sample.orientation),
            velocity=sample.velocity and rotate(turn, sample.velocity),
        )

    def _absorb(self, last: Sample, sample: Sample) -> bool:
        """Returns whether the reset between the two was small, and has been taken out."""
        step_s = sample.time - last.time
        expected = advance(last.position, last.velocity or self._step_velocity, step_s)
        turn = twist(multiply(sample.orientation, inverse(last.orientation)))
        jump_rad = turn - self._turn_rate * step_s
        if (
            step_s > _ABSORBED_GAP_S
            or abs(jump_rad) > self._max_jump_rad
            or math.dist(expected, sample.position) > _ABSORBED_SHARE * self._max_jump_m
        ):
            return False
        # Turn back about the vehicle, and put it where it was expected.
        self._yaw_rad -= jump_rad
        lever = rotate(from_yaw(-jump_rad), advance(self._shift, sample.position, -1))
        self._shift = advance(expected, lever, 1)
        return True

    def _joins(self, last: Sample, sample: Sample) -> bool:
        step_s = sample.time - last.time
        if step_s > (BRIDGED_GAP_S if self._bridging else MAX_GAP_S):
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
        if step_s > MAX_GAP_S:
            fits = moved <= self._max_jump_m + _BRIDGED_SLACK_M_S2 * step_s**2
            return fits and turned <= self._max_jump_rad
        return (
            moved <= self._max_jump_m + _POSITION_SLACK_M_S2 * step_s**2
            and turned <= self._max_jump_rad + _HEADING_SLACK_RAD_S2 * step_s**2
        )
