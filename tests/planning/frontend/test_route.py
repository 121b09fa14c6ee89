"""The search for the centre's route, and the two ways to find what it sees."""

import numpy as np
import pytest
from hypothesis import given

from lampyrid.planning import PlannerSettings
from lampyrid.planning.frontend.polytope import StarPolytope
from lampyrid.planning.frontend.route import SearchSettings, find_route
from lampyrid.planning.online.task_builder import leg_task
from lampyrid.planning.verify.observability import clear_rays
from lampyrid.tools.sim.obstacles import Obstacles
from tests.planning.scenes import gridded, hovering, seeds, wall

EYE = np.array([0.0, 0.0, 2.5])
TRUNK = Obstacles([(2, 0, 0.5, 8)])


def route_through(world, velocity=(0, 0, 0), goal=(12, 0, 2.5)):
    settings = PlannerSettings(area_m=((-2, -6), (14, 6)))
    task = leg_task(hovering([EYE]), gridded(world), settings)
    return find_route(
        task, np.array([EYE, velocity]), np.array(goal, float), SearchSettings(200_000)
    )


def test_the_route_takes_the_door_and_keeps_clear():
    route, arrived = route_through(wall(1.6))
    assert arrived
    assert route.points[[0, -1]] == pytest.approx(np.array([EYE, (12, 0, 2.5)]))
    assert wall(1.6).distances(route.at(np.linspace(0, route.length, 300))).min() > 0.45


def test_a_barred_route_ends_as_near_as_it_can():
    route, arrived = route_through(wall(0.6))
    assert not arrived
    assert 5 < route.points[-1, 0] < 6


@pytest.mark.parametrize("side", [-1, 1])
def test_momentum_decides_the_side_of_a_trunk(side):
    route, _ = route_through(Obstacles([(3, 0, 0.5, 8)]), (1.0, 1.7 * side, 0))
    assert side * route.points[np.abs(route.points[:, 0] - 3).argmin(), 1] > 1


@given(seeds)
def test_no_obstacle_point_is_inside_a_polytope(seed):
    points = np.random.default_rng(seed).normal(EYE, 2, (150, 3))
    assert StarPolytope.around(EYE, points, 4.0).depths(points).max() < 1e-6


def test_a_polytope_reaches_to_the_trunk_and_past_it_on_either_side():
    polytope = StarPolytope.around(EYE, TRUNK.surface_points(0.08), 5.0)
    assert polytope.depths(EYE + np.array([1, 0, 0])) == pytest.approx(0.5, abs=0.05)
    assert polytope.depths(EYE + np.array([3.5, 0, 0])) < 0
    assert (polytope.depths(EYE + np.array([(3.5, 2.5, 0), (3.5, -2.5, 0), (-4, 0, 1)])) > 0).all()


def test_both_ways_agree_with_true_lines_of_sight():
    places = np.random.default_rng(0).uniform(EYE - (3, 3, 1), EYE + np.array([3, 3, 1]), (3000, 3))
    true = TRUNK.in_sight(EYE, places)
    by_polytope = StarPolytope.around(EYE, TRUNK.surface_points(0.08), 5.0).depths(places) > 0.05
    for found in (by_polytope, clear_rays(gridded(TRUNK), EYE, places, 0.2)):
        assert (found & ~true).mean() < 0.002
        assert found.sum() > 0.93 * true.sum()
