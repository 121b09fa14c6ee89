"""Ways to bring a swarm to rest early. None is checked here."""

from collections.abc import Sequence

import numpy as np

from lampyrid.geometry import Array
from lampyrid.planning.model.hermite import hermite_trajectories
from lampyrid.planning.model.interval_bounds import lengths
from lampyrid.settings.planning import Limits
from lampyrid.trajectory import Trajectory

_SHORTEST_S = 0.3  # Of a stop, so that a swarm at rest still gets a piece of some length.
# Of its duration, at which the acceleration of a stop is tested.
_SHARES = np.linspace(0, 1, 21)[:, None, None]


def straight_stop(start: Array, limits: Limits) -> list[Trajectory]:
    """Each robot brakes with least jerk, all in the shortest time that the limit allows."""
    position, velocity, acceleration = start
    ceiling = np.maximum(0.97 * limits.acceleration, 1.001 * lengths(acceleration))
    duration = max(float(lengths(velocity).max()) / limits.acceleration, _SHORTEST_S)
    # With its end free, the velocity is the cubic from the present one to rest.
    by_velocity, by_acceleration = 6 * _SHARES * (_SHARES - 1), (1 - _SHARES) * (1 - 3 * _SHARES)
    while (
        lengths(by_velocity * velocity / duration + by_acceleration * acceleration) > ceiling
    ).any():
        duration *= 1.08
    rest = position + velocity * duration / 2 + acceleration * duration**2 / 12
    return _to_rest(start, rest, duration)


def stop_along(
    trajectories: Sequence[Trajectory], limits: Limits, last_s: float, start: Array | None = None
) -> list[Trajectory]:
    """Follow the trajectories, then brake along them to rest where they would be at `last_s`.

    All robots slow in step, so they keep the clearances and lines of sight that were planned. Given
    a `start`, which may lie off the trajectories, they brake from it at once.
    """
    speeds = [lengths(path.state(last_s)[1]) for path in trajectories]
    braking_s = 2.4 * max(float(np.max(speeds)), limits.speed / 2) / limits.acceleration
    braking_s = max(braking_s, 1.0)
    switch_s = 0.0
    if start is None:
        switch_s = max(last_s - braking_s / 2, 0.0)
        start = np.stack([path.state(switch_s) for path in trajectories], axis=1)
    rest = np.array([path.state(last_s)[0] for path in trajectories])
    stops = _to_rest(start, rest, max(2 * (last_s - switch_s), _SHORTEST_S))
    return [_joined(path, switch_s, stop) for path, stop in zip(trajectories, stops, strict=True)]


def _to_rest(start: Array, rest: Array, duration: float) -> list[Trajectory]:
    knots = np.zeros((2, 3, rest.size))
    knots[0], knots[1, 0] = start.reshape(3, -1), rest.ravel()
    return hermite_trajectories(knots, np.array([duration]))


def _joined(first: Trajectory, switch_s: float, second: Trajectory) -> Trajectory:
    starts = np.cumsum(first.durations) - first.durations
    kept = starts < switch_s - 1e-9
    durations = np.minimum(first.durations, switch_s - starts)[kept]
    return Trajectory(
        np.concatenate([durations, second.durations]),
        np.concatenate([first.coefficients[kept], second.coefficients]),
    )
