"""Edits to a simulated recording, and what the tests ask of the result."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from lampyrid.localization import Bearings, Track, localize
from lampyrid.localization.measurements.recording import Recording
from lampyrid.tools.bench.rigs.localization_swarm import Conditions, misses
from lampyrid.tools.bench.rigs.localization_trials import Weave


def weaving(robots=3, seconds=14, seed=0, **conditions):
    return Weave(Conditions(seconds=seconds, **conditions), robots=robots).trial(seed)


def with_bearings(trial, bearings):
    return replace(trial, recording=Recording(trial.recording.odometry, Bearings(*bearings)))


def with_track(trial, robot, track):
    odometry, bearings = trial.recording
    return replace(trial, recording=Recording({**odometry, robot: Track(*track)}, bearings))


def without_bearings(trial, dropped):
    """`dropped` takes times, observers and targets."""
    bearings = trial.recording.bearings
    return with_bearings(trial, (column[~dropped(*bearings[:3])] for column in bearings))


def only_between(trial, robot, start, end):
    track = trial.recording.odometry[robot]
    kept = (track.times >= start) & (track.times <= end)
    return with_track(trial, robot, (column[kept] for column in track))


def with_jump(trial, robot, time, yaw, shift, over_s=1e-6):
    """The odometry turns about the robot and shifts, at once or gradually."""
    times, positions, quaternions = trial.recording.odometry[robot]
    shares = np.clip((times - time) / over_s, 0, 1)[:, None]
    turns, pivot = Rotation.from_rotvec(shares * [0, 0, yaw]), positions[times >= time][0]
    moved = turns.apply(positions - pivot) + pivot + shares * shift
    return with_track(trial, robot, (times, moved, (turns * Rotation(quaternions)).as_quat()))


def estimates_of(trial):
    return localize(*trial.recording, trial.settings).estimates


def worst_error(trial, estimates):
    return misses(estimates, trial.recording.odometry, trial.truth)[0].max()


def at(estimates, time):
    return next(estimate for estimate in estimates if estimate.time >= time)


def feed(estimator, trial, start, end, robots=None):
    """What `robots` measured from `start` to `end`."""
    odometry, bearings = trial.recording
    for robot in robots or odometry:
        rows = (odometry[robot].times > start) & (odometry[robot].times <= end)
        estimator.add_odometry(robot, *(column[rows] for column in odometry[robot]))
        rows = (bearings.times > start) & (bearings.times <= end) & (bearings.observers == robot)
        seen = bearings.select(rows)
        estimator.add_bearings(*seen, cameras=seen.cameras)
        if robot in bearings.rigs:
            estimator.set_rig(robot, bearings.rigs[robot])
