"""A flight's estimates, as its reports see them."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

EstimateRow: TypeAlias = tuple[float, str, float | None]
"""Time, status and certificate eigenvalue."""


def certified_share(estimates: Sequence[EstimateRow]) -> float:
    """Of the estimates from the first certified one on."""
    certified = np.array([status == "certified" for _, status, _ in estimates])
    return float(certified[certified.argmax() :].mean()) if certified.any() else 0.0
