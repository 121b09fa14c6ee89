"""SDP-QP and SDP-Graph: their costs, their solutions, and what they do as methods."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lampyrid.localization import Estimator, EstimatorSettings, Status
from lampyrid.localization.algebra import exp, unit
from lampyrid.localization.baselines.edges import Edge
from lampyrid.tools.bench.localization_baselines import Baseline
from lampyrid.tools.bench.localization_solvers import Swarm
from lampyrid.tools.bench.rigs.localization_swarm import Conditions, misses
from lampyrid.tools.bench.rigs.localization_trials import Weave
from tests.localization.swarms import feed, weaving

METHODS = ["sdp-qp", "sdp-graph"]
NOISELESS = Conditions(8, noise=0, position_drift=0, yaw_drift=0, synchronised=True)


def estimate_by(method, trial, frames="yaw"):
    estimator = Estimator(EstimatorSettings(frames, method))
    feed(estimator, trial, 0, 8)
    return estimator.update(7.9)


@given(st.integers(0, 1000), st.integers(1, 6))
def test_the_marginalised_cost_is_the_least_over_all_distances(seed, stride):
    generator = np.random.default_rng(seed)
    positions, directions = generator.normal(size=(13, 2, 3)), unit(generator.normal(size=(13, 3)))
    rotation = exp(generator.normal(size=3))
    steps = positions[stride:] - positions[:-stride]
    moves, rows = steps[:, 1] @ rotation.T - steps[:, 0], np.arange(13 - stride)
    along = np.zeros((13 - stride, 3, 13))
    along[rows, :, rows], along[rows, :, rows + stride] = directions[:-stride], -directions[stride:]
    least = np.linalg.lstsq(along.reshape(-1, 13), -moves.ravel())[1][0]
    lifted = np.append(rotation.T, 1)
    cost = Edge(0, 1, positions, directions, stride).marginalised_cost()
    assert lifted @ cost @ lifted == pytest.approx(least)


@pytest.mark.parametrize("form", [None, "marginalised", "coplanarity"])
def test_with_no_noise_they_are_exact(form):
    swarm = Swarm.random(0, 4, 0)
    metres, degrees = swarm.errors(*Baseline(20, form).solve(swarm.pairs))
    assert metres < 1e-3
    assert degrees < 0.01


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("frames", "height_m"), [("yaw", 0.0), ("full", 1.0)])
def test_as_methods_they_are_exact_too_from_one_way_bearings(method, frames, height_m):
    conditions = replace(NOISELESS, tilted=frames == "full", sight="one-way")
    trial = Weave(conditions, amplitude_m=(1.0, 1.0, height_m)).trial(0)
    estimate = estimate_by(method, trial, frames)
    assert (estimate.status, estimate.unplaced) == (Status.UNCERTIFIED, ())
    assert misses([estimate], trial.recording.odometry, trial.truth)[0].max() < 2e-3


@pytest.mark.parametrize("method", METHODS)
def test_their_sigma_covers_their_bias(method):
    trial = weaving(seconds=8, noise=0.03, position_drift=0)
    estimate = estimate_by(method, trial)
    metres, _ = misses([estimate], trial.recording.odometry, trial.truth)
    assert 0.01 < metres.max() < 2 * max(estimate.position_sigma_m.values())


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("amplitude_m", [0.0, 0.1])
def test_they_refuse_a_swarm_that_hardly_weaves(method, amplitude_m):
    assert not estimate_by(method, Weave(amplitude_m=amplitude_m).lasting(8).trial(0)).usable


def test_sdp_graph_refuses_more_robots_than_it_can_solve_for():
    assert "too many robots" in estimate_by("sdp-graph", weaving(11, 8, sight="star")).reason
