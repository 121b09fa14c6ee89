"""Robots that join, leave, hide, reset or are mistaken for others."""

from itertools import pairwise

import numpy as np
import pytest

from lampyrid.localization import Estimator, Status, localize
from lampyrid.localization.algebra import unit
from lampyrid.tools.bench.rigs.localization_swarm import errors, sample
from tests.localization.swarms import (
    at,
    estimates_of,
    feed,
    only_between,
    weaving,
    with_bearings,
    with_jump,
    without_bearings,
    worst_error,
)


def test_a_late_robot_joins():
    trial = only_between(weaving(4), 4, 8, 99)
    estimates = estimates_of(trial)
    assert list(at(estimates, 7).frames) == [1, 2, 3]
    assert (list(at(estimates, 11).frames), at(estimates, 11).status) == ([1, 2, 3, 4], "certified")
    assert worst_error(trial, estimates) < 0.3


def test_the_common_frame_does_not_jump_when_the_lowest_id_leaves():
    trial = only_between(weaving(4, seconds=22), 1, 0, 7)
    estimates = [estimate for estimate in estimates_of(trial) if estimate.time >= 6]
    assert all(estimate.status is Status.CERTIFIED for estimate in estimates)
    assert "Robot 1: no recent odometry" in at(estimates, 10).reason
    assert (list(estimates[-1].frames), estimates[-1].reason) == ([2, 3, 4], "")
    for before, after in pairwise(estimates):
        place = sample(trial.recording.odometry[3], np.array([after.time]))[0]
        assert np.linalg.norm(after.frames[3].apply(place) - before.frames[3].apply(place)) < 0.15


def test_a_robot_out_of_sight_is_tracked_with_a_growing_sigma_and_then_certified_again():
    trial = without_bearings(
        weaving(seconds=24), lambda t, seer, seen: ((seer == 3) | (seen == 3)) & (abs(t - 13) < 6)
    )
    estimates = estimates_of(trial)
    assert [at(estimates, t).status for t in (7, 18, 21)] == ["certified", "tracked", "certified"]
    assert at(estimates, 18).position_sigma_m[3] > 1.5 * at(estimates, 7).position_sigma_m[3]
    assert at(estimates, 18).reason.startswith("Robot 3: no mutual bearings")
    assert at(estimates, 18).certified_on is None


@pytest.mark.parametrize("unseen", [1, 3])
def test_a_robot_that_cannot_be_placed_does_not_block_the_rest(unseen):
    trial = without_bearings(weaving(4, 8), lambda _, a, b: (a == unseen) | (b == unseen))
    last = estimates_of(trial)[-1]
    assert (last.status, last.unplaced, len(last.frames)) == ("certified", (unseen,), 3)
    assert last.reason.startswith(f"Robot {unseen}: no bearing links")


def test_a_larger_group_that_forms_later_takes_over():
    trial = without_bearings(
        weaving(5, 16), lambda t, a, b: ((a < 3) != (b < 3)) | (a > 2) & (t < 8)
    )
    estimates = estimates_of(trial)
    assert [list(at(estimates, time).frames) for time in (8, 15)] == [[1, 2], [3, 4, 5]]


@pytest.mark.parametrize("robot", [1, 2])
@pytest.mark.parametrize(("yaw", "shift"), [(1.0, [3, 1, 0]), (0.4, [0, 0, 0]), (0, [0, 0.6, 0])])
def test_a_jump_in_the_odometry_spoils_no_pose(robot, yaw, shift):
    trial = with_jump(weaving(sight="star", seconds=16), robot, 9.2, yaw, shift)
    result = localize(*trial.recording)
    assert errors(trial.truth, result.tracks).metres.max() < 0.35
    assert errors(trial.truth, result.tracks).degrees.max() < 4
    assert list(result.estimates[-1].frames) == [1, 2, 3]


def test_odometry_that_slides_away_is_caught_by_the_bearings_and_placed_anew():
    trial = with_jump(weaving(4, seconds=18), 3, 9, 0.9, [0, 0, 0], over_s=0.3)
    estimates = estimates_of(trial)
    assert at(estimates, 10.5).unplaced == (3,)
    assert "Robot 3: the bearings contradict the odometry" in at(estimates, 10.5).reason
    assert (estimates[-1].status, estimates[-1].unplaced) == ("certified", ())
    assert worst_error(trial, estimates[-4:]) < 0.2


def test_a_declared_reset_drops_the_old_frame_at_once():
    trial, estimator = with_jump(weaving(), 2, 8, 0.1, [0.2, 0, 0]), Estimator()
    feed(estimator, trial, 0, 8)
    assert 2 in estimator.update(8).frames
    estimator.reset_odometry(2, 8.0)
    feed(estimator, trial, 8, 8.3)
    assert estimator.update(8.3).unplaced == (2,)
    feed(estimator, trial, 8.3, 12)
    again = estimator.update(12)
    assert again.unplaced == ()
    assert worst_error(trial, [again]) < 0.2


@pytest.mark.parametrize(("sight", "start"), [("all", 0), ("star", 7)])
def test_two_ids_swapped_by_one_camera_do_no_harm(sight, start):
    trial = weaving(4, sight=sight)
    times, observers, targets, directions = trial.recording.bearings
    swapped = (observers == 1) & (targets < 4) & (times > start)
    trial = with_bearings(
        trial, (times, observers, np.where(swapped, 5 - targets, targets), directions)
    )
    estimates = estimates_of(trial)
    assert (estimates[-1].status, estimates[-1].unplaced) == ("certified", ())
    assert worst_error(trial, estimates) < 0.35


def test_a_reflection_beside_every_sighting_of_a_robot_does_no_harm():
    trial = weaving(sight="star")
    bearings = trial.recording.bearings
    mirrored = [column[bearings.targets == 2] for column in bearings]
    mirrored[3] = unit(mirrored[3] - [0, 0, 0.8])
    trial = with_bearings(trial, map(np.concatenate, zip(bearings, mirrored, strict=True)))
    estimates = estimates_of(trial)
    assert (estimates[-1].status, estimates[-1].unplaced) == ("certified", ())
    assert worst_error(trial, estimates) < 0.35
