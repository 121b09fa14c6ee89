"""A swarm's measurements as arrays."""

from typing import NamedTuple

from lampyrid.geometry import Array


class Track(NamedTuple):
    """Poses of one robot's body: seconds (n,), metres (n, 3), and x y z w quaternions (n, 4)."""

    times: Array
    positions: Array
    quaternions: Array
