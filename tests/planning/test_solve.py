"""Whole problems, judged by the audit and not by the planner's own check."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from lampyrid.errors import InputError
from lampyrid.formats.clouds import read_cloud
from lampyrid.formats.plans import read_problem
from lampyrid.planning import (
    CertificateSettings,
    Limits,
    Rule,
    Status,
    Terms,
    certificate_eigenvalue,
    edge_bound,
    grid_obstacles,
    measure,
    paper_bound,
    solve,
)
from lampyrid.tools.bench.motion import withstood_noise
from lampyrid.tools.bench.planning import crossing
from lampyrid.tools.bench.rigs import planning_audit as audit
from lampyrid.tools.sim.obstacles import Obstacles, make_forest
from tests.planning.scenes import AHEAD, BOUNDS, places, problem_of, seeds, wall

LOW_CEILING = ((-6, -6, 2.45), (18, 6, 2.55))


def solved(problem, points=None):
    plan = solve(problem, None if points is None else grid_obstacles(problem, points))
    assert (plan.status, plan.reason) == (Status.OK, "")
    assert audit.broken_rules(problem, plan, points) == set()
    return plan


def positions_of(plan, step_s=audit.STEP_S):
    return audit.sampled(plan.trajectories.values(), plan.duration_s, step_s)


@pytest.mark.parametrize("name", ["open-3", "open-10", "low-ceiling-3", "pines-3"])
def test_reference_problems(real_data, name):
    problem = read_problem(real_data / "problems" / f"{name}.toml")
    plan = solved(problem, problem.map and read_cloud(problem.map))
    assert measure(problem, plan)["detour"] < (0.1 if problem.map else 0.05)


@pytest.mark.parametrize("front_end", ["rays", "polytopes"])
@pytest.mark.parametrize(("robots", "seed"), [(3, 501), (5, 502)])
def test_a_dense_grove(robots, seed, front_end):
    points = make_forest(seed, 8, ((4, -6), (8.5, 6)), radii_m=(0.2, 0.4)).surface_points(0.08)
    solved(replace(problem_of(robots), terms=Terms(front_end=front_end)), points)


def test_the_formation_squeezes_through_a_door_and_opens_again():
    positions = positions_of(solved(problem_of(5), wall(1.6).surface_points(0.08)))
    at_the_wall = positions[np.abs(positions[..., 0] - 6).argmin(axis=0), range(5)]
    assert np.ptp(at_the_wall[:, 1]) < 0.8 < 4 < np.ptp(positions[-1, :, 1])


@pytest.mark.parametrize(
    ("starts", "goals"),
    [
        pytest.param(places(1), places(1) + AHEAD, id="one robot"),
        pytest.param(places(3), places(3), id="nowhere to go"),
        pytest.param(places(7), places(7) * (-1, -1, 1), id="all through the middle"),
        pytest.param([(0, 0, 2), (0, 0, 4)], [(0, 0, 4), (0, 0, 2)], id="one above the other"),
        pytest.param(places(3) - (0, 0, 2), places(3) + AHEAD - (0, 0, 2), id="on the floor"),
    ],
)
def test_awkward_starts_and_goals(starts, goals):
    solved(crossing(np.array(starts), np.array(goals), BOUNDS))


def test_a_speed_limit_that_is_out_of_reach_does_no_harm():
    solved(replace(problem_of(3), limits=Limits(speed=5, acceleration=0.2)))


def test_map_coordinates_as_large_as_utm():
    shift = np.array([5e5, 5.4e6, 300])
    bounds = tuple(map(tuple, np.add(BOUNDS, shift).tolist()))
    problem = crossing(places(3) + shift, places(3) + AHEAD + shift, bounds)
    solved(problem, Obstacles([(6, 0, 0.5, 6)]).surface_points(0.08) + shift)


@settings(max_examples=12)
@given(seeds, st.floats(0.8, 5), st.floats(1, 6))
def test_no_unsafe_plan_is_ever_returned(seed, speed, acceleration):
    random = np.random.default_rng(seed)
    starts, goals = random.uniform((0, -3, 1), (8, 3, 4), (2, 3, 3))
    points = random.uniform((0, -3, 1), (8, 3, 4), (15, 3))
    problem = replace(
        crossing(starts, goals, ((-1, -4, 0.5), (9, 4, 4.5))),
        limits=Limits(speed, acceleration, 0.4, 0.8),
        resolution=0.2,
    )
    plan = solve(problem, grid_obstacles(problem, points))
    if plan.status is Status.REFUSED:
        assert plan.reason
        assert not plan.trajectories
    else:
        excused = {"sight", "sweep", "bound"} if plan.faults else set()
        assert audit.broken_rules(problem, plan, points) <= excused


def test_the_same_problem_gives_the_same_plan():
    assert (positions_of(solve(problem_of(3))) == positions_of(solve(problem_of(3)))).all()


def test_yaw_frames_need_no_height():
    solved(replace(problem_of(3), bounds=LOW_CEILING, frames="yaw"))


def test_a_bound_that_cannot_be_met_is_named_and_safety_is_kept():
    problem = replace(problem_of(3), bounds=LOW_CEILING)
    plan = solve(problem)
    assert plan.status is Status.DEGRADED
    assert [fault.rule for fault in plan.faults] == [Rule.BOUND]
    assert "along the vertical" in plan.reason
    assert 'frames = "yaw"' in plan.reason
    assert audit.broken_rules(problem, plan) == {"bound"}


def test_lost_sight_is_named():
    """The second robot starts and ends behind a screen."""
    points = Obstacles(boxes=[((-2, 1, 0), (14, 1.1, 6))]).surface_points(0.08)
    starts = np.array([(0, 0, 2.5), (0, 2.5, 2.5)])
    problem = replace(crossing(starts, starts + AHEAD / 4, BOUNDS), frames="yaw", resolution=0.2)
    plan = solve(problem, grid_obstacles(problem, points))
    assert plan.status is Status.DEGRADED
    assert "robot 1 sees robot 0 for" in plan.reason
    assert audit.broken_rules(problem, plan, points) == {"sight"}


@pytest.mark.parametrize(
    ("world", "goals", "rule", "words"),
    [
        (wall(0.6), places(3) + AHEAD, Rule.ROUTE, "Found no way to the goal of robot 0"),
        (Obstacles([(12.5, 0, 0.3, 6)]), places(3) + AHEAD, Rule.OBSTACLE_CLEARANCE, "goal of"),
        (Obstacles(), [(9, 0, 2), (9, 0.5, 2), (9, 3, 2)], Rule.ROBOT_CLEARANCE, "0.50 m from"),
    ],
)
def test_refusals_give_their_reason(world, goals, rule, words):
    problem = crossing(places(3), np.array(goals), ((-2, -3, 2), (14, 3.5, 3)))
    plan = solve(problem, grid_obstacles(problem, world.surface_points(0.08)))
    assert (plan.status, plan.trajectories) == (Status.REFUSED, {})
    assert plan.faults[0].rule is rule
    assert words in plan.reason


def test_a_flight_too_long_for_one_plan_is_bad_input():
    bounds = ((-6, -6, 0), (1e5, 6, 6))
    with pytest.raises(InputError, match="Split it"):
        solve(crossing(places(3), places(3) + 1000 * AHEAD, bounds))


def test_the_papers_bound_holds_in_every_window():
    certificate = CertificateSettings(bound="paper", window=6)
    problem = replace(problem_of(3), certificate=certificate)
    positions = positions_of(solved(problem), 0.05)
    for first in range(0, len(positions) - 120, 5):
        window = dict(enumerate(positions[first : first + 120].swapaxes(0, 1)))
        assert certificate_eigenvalue(window) >= paper_bound(0.05, 2)


def test_without_the_certificate_term_the_swarm_flies_level_and_withstands_no_noise():
    star = [(0, 1), (0, 2)]
    level = positions_of(solve(replace(problem_of(3), terms=Terms(certificate=False))), 0.1)
    assert np.ptp(level[..., 2]) < 0.01
    assert withstood_noise(level, star, 100, trials=3) < 0.005
    assert withstood_noise(positions_of(solve(problem_of(3)), 0.1), star, 100, trials=1) > 0.05


def test_without_the_visibility_term_a_trunk_comes_between_robots():
    points = Obstacles([(x, 1.5, 0.2, 6) for x in (4, 5, 6, 7)]).surface_points(0.08)
    solved(problem_of(3), points)
    problem = replace(problem_of(3), terms=Terms(visibility=False))
    plan = solve(problem, grid_obstacles(problem, points))
    assert plan.status is Status.OK
    assert audit.broken_rules(problem, plan, points) == {"sight"}


@given(seeds, st.floats(0.01, 0.3))
def test_the_edge_bound_survives_the_worst_noise_along_the_weakest_axis(seed, spread):
    """The optimum over O(3) is a rotation if the symmetric part of −Σ φᵢⱼφⱼᵢᵀ is definite."""
    random = np.random.default_rng(seed)
    bearings = random.normal((1, 0, 0), (0, 0.4, spread), (60, 3))
    bearings /= np.linalg.norm(bearings, axis=1, keepdims=True)
    values, axes = np.linalg.eigh(bearings.T @ bearings / 60)
    noise = 0.999 * np.sqrt(values[0] / edge_bound(1.0))
    along = bearings @ axes[:, 0]
    for share in np.linspace(0, 1, 9):
        shrink = np.clip(-share * along, -noise, noise)
        split = noise - np.abs(shrink)
        there = bearings + np.outer(shrink + split, axes[:, 0])
        back = bearings + np.outer(shrink - split, axes[:, 0])
        assert np.linalg.eigvalsh(there.T @ back + back.T @ there)[0] > 0


@pytest.mark.parametrize(
    ("sigma_m", "drift"), [(0.1, 0.02), (0.07, 0.02), (0.25, 0.1), (0.04, 0.003)]
)
def test_the_sweep_gives_the_accuracy_asked_for(sigma_m, drift):
    """A Kalman filter's covariance of one drifting relative position, from no prior."""
    certificate = CertificateSettings(position_sigma=sigma_m, drift=drift)
    starts = places(3)
    problem = crossing(starts, starts + 3 * AHEAD, ((-6, -6, 0.5), (42, 6, 5)))
    positions = positions_of(solved(replace(problem, frames="yaw", certificate=certificate)), 0.1)
    covariance, sigmas = 1e4 * np.eye(3), []
    for offset in positions[:, 1] - positions[:, 0]:
        square = offset @ offset
        covariance += 2 * certificate.drift**2 * 0.1 * np.eye(3)
        seen = 2 * (np.eye(3) - np.outer(offset, offset) / square) / (square * 0.05**2 / 2)
        covariance = np.linalg.inv(np.linalg.inv(covariance) + seen)
        sigmas.append(np.sqrt(covariance.trace()))
    assert 0.6 * sigma_m < np.mean(sigmas[100:]) < sigma_m


def test_an_accuracy_out_of_reach_is_named():
    certificate = CertificateSettings(position_sigma=0.01)
    plan = solve(replace(problem_of(2), frames="yaw", certificate=certificate))
    assert plan.status is Status.DEGRADED
    assert "raise `position_sigma`" in plan.reason
