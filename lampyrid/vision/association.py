"""Sharing one frame's spots among the tracks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import repeat

from lampyrid.geometry import Vector
from lampyrid.vision.track import SURELY_DARK, Track

_GATE = 8.5  # A negative log-likelihood: about 4σ, for a light that should be lit.
_CLEAR_WIN = 4.0  # In the same unit: odds of 55 to 1. A narrower win leaves the spot contested.


@dataclass(slots=True)
class Association:
    """All by index. `masked` tracks got no spot, but one that went to another lies on them."""

    spot_of: dict[int, int] = field(default_factory=dict)
    contested: set[int] = field(default_factory=set)
    masked: set[int] = field(default_factory=set)


def associate(
    tracks: Sequence[Track], chances_lit: Sequence[float], spots: Sequence[Vector], variance: float
) -> Association:
    """Likeliest pairs first. `variance` is that of a spot's direction, in rad² on each axis."""
    claims = []
    for index, (track, chance) in enumerate(zip(tracks, chances_lit, strict=True)):
        total = track.variance + variance
        reach = math.sqrt(2 * total * (_GATE + math.log(chance)))
        for spot, apart in enumerate(map(math.dist, spots, repeat(track.direction))):
            if apart < reach:
                claims.append((apart**2 / (2 * total) + math.log(total / chance), index, spot))
    claims.sort()

    result = Association()
    winners: dict[int, tuple[int, float]] = {}
    for cost, index, spot in claims:
        if index not in result.spot_of and spot not in winners:
            result.spot_of[index], winners[spot] = spot, (index, cost)
    for cost, index, spot in claims:
        own_spot = result.spot_of.get(index)
        if own_spot == spot:
            continue
        if own_spot is None:
            winner, winning_cost = winners[spot]
            result.masked.add(index)
            if cost < winning_cost + _CLEAR_WIN and chances_lit[index] > SURELY_DARK:
                result.contested |= {index, winner}
        elif cost < winners[own_spot][1] + _CLEAR_WIN / 2:
            result.contested.add(index)
    return result
