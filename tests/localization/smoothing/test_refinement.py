"""The smoother's algebra, against dense and numerical versions of the same."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lampyrid.localization import Estimator, EstimatorSettings
from lampyrid.localization.measurements.keyframes import Keyframes
from lampyrid.localization.smoothing.chain import Chain
from lampyrid.localization.smoothing.factors import Problem, Residuals, linearise, loss
from tests.localization.swarms import feed, weaving


def random_chain(seed, frames, robots):
    """A chain, and its dense Hessian."""
    generator, size = np.random.default_rng(seed), 6 * robots
    within = generator.normal(size=(frames, size, 2 * size))
    links = generator.normal(size=(frames - 1, robots, 12, 6))
    chain = Chain(
        within @ within.mT,
        generator.normal(size=(frames, size)),
        links @ links.mT,
        generator.normal(size=(frames - 1, robots, 12)),
    )
    states = np.arange(frames * size).reshape(frames, robots, 6)
    dense = np.zeros((states.size, states.size))
    for frame in range(frames):
        dense[np.ix_(states[frame].ravel(), states[frame].ravel())] += chain.within[frame]
    for frame, robot in np.ndindex(frames - 1, robots):
        both = states[frame : frame + 2, robot].ravel()
        dense[np.ix_(both, both)] += chain.links[frame, robot]
    return chain, dense


@given(st.integers(0, 1000), st.integers(1, 5), st.integers(1, 3))
def test_the_banded_solve_matches_a_dense_one(seed, frames, robots):
    chain, dense = random_chain(seed, frames, robots)
    factor, size = chain.factor(np.zeros(6 * robots)), 6 * robots
    expected = np.linalg.solve(dense, chain.gradient.ravel())
    assert factor.solve(chain.gradient).ravel() == pytest.approx(expected)
    assert factor.last_covariance() == pytest.approx(np.linalg.inv(dense)[-size:, -size:])


@given(st.integers(0, 1000), st.integers(1, 3))
def test_folding_old_keyframes_into_a_prior_leaves_the_solution_alone(seed, old):
    chain, _ = random_chain(seed, 5, 2)
    rest = Chain(*(part[old:].copy() for part in vars(chain).values()))
    hessian, gradient = chain.eliminate(old)
    rest.within[0] += hessian
    rest.within_gradient[0] += gradient
    whole, part = (each.factor(np.zeros(12)).solve(each.gradient) for each in (chain, rest))
    assert part == pytest.approx(whole[old:])


def test_the_gradient_matches_finite_differences(monkeypatch):
    settings, generator = EstimatorSettings("full"), np.random.default_rng(0)
    estimator = Estimator(settings)
    feed(estimator, weaving(tilted=True), 0, 8)
    estimator.update(8)
    fit, timeline = estimator._method._group, estimator._method._window.timeline
    smoother = fit.smoother
    keyframes = Keyframes.of(timeline, smoother.epochs, smoother.first, settings, np.ones(2))
    monkeypatch.setattr(Keyframes, "jitter", lambda _, positions: 0 * positions)
    problem = Problem(smoother, keyframes, fit.bundles, fit.ends)
    nudge, direction = generator.normal(size=(2, *smoother.rotations.shape[:2], 6))
    start = linearise(Residuals(problem, smoother), 0).stepped(0.003 * nudge)
    linear = linearise(Residuals(problem, start), 0)

    def cost(step):
        moved = Residuals(problem, linear.stepped(step))
        misses = (moved.errors**2).sum(axis=1) / linear.at.variances
        return loss(misses).sum() + (moved.drift_residuals**2 / keyframes.drift[:-1]).sum()

    for axes in ([1, 1, 1, 0, 0, 0], [0, 0, 0, 1, 1, 1]):
        step = 1e-6 * direction * axes
        slope = (cost(step) - cost(-step)) / 2
        assert 2 * (linear.chain.gradient * step).sum() == pytest.approx(slope, rel=5e-3)
