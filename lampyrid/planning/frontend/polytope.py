"""Star-convex polytopes by sphere flipping (Katz, Tal and Basri): the space seen from one point.

Flipping about a sphere sends near points far and far points near. What lies in front of the
obstacles therefore flips to the outside of the convex hull of their flipped points.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from lampyrid.geometry import Array
from lampyrid.planning.model.interval_bounds import lengths

# The flipping sphere's radius, in ranges. A larger one hugs the obstacles more closely.
_FLIP = 5.0


def _sphere(count: int) -> Array:
    heights = (2 * np.arange(count) + 1) / count - 1
    rings = np.sqrt(1 - heights**2) * np.exp(1j * np.pi * (3 - np.sqrt(5)) * np.arange(count))
    return np.column_stack([rings.real, rings.imag, heights])


_RIM = _sphere(80)  # Unit vectors about 23° apart, which close a polytope in open space.


@dataclass(frozen=True, eq=False)
class StarPolytope:
    """The hull is where `faces @ x <= 1`, about `centre`. No obstacle point is in the polytope."""

    centre: Array
    faces: Array
    range_m: float

    @classmethod
    def around(cls, centre: Array, points: Array, range_m: float) -> Self:
        """A rim of points at `range_m` closes the polytope where no obstacle does."""
        from scipy.spatial import ConvexHull

        offsets = np.vstack([points - centre, range_m * _RIM])
        ranges = np.maximum(lengths(offsets), 1e-6)
        near = ranges <= 1.001 * range_m
        flipped = offsets[near] * (2 * _FLIP * range_m / ranges[near, None] - 1)
        planes = ConvexHull(flipped).equations
        return cls(centre, planes[:, :3] / -planes[:, 3:], range_m)

    def depths(self, positions: Array) -> Array:
        """How much farther a ray from the centre through each position runs before it leaves."""
        offsets = positions - self.centre
        ranges = np.maximum(lengths(offsets), 1e-9)
        to_hull = 1 / np.maximum((offsets / ranges[..., None] @ self.faces.T).max(axis=-1), 1e-12)
        reach = np.where(ranges > 1e-9, 2 * _FLIP * self.range_m - to_hull, np.inf)
        depths: Array = np.minimum(reach, self.range_m) - ranges
        return depths
