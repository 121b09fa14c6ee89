"""How far this drone would stray if its computer died. docs/failsafes.md has the measurements."""

import math

from lampyrid.drivers.autopilot.setup.settings import Coast

_DRAG_PER_S = 0.5  # Acceleration over airspeed. A light craft's, which the wind takes soonest.


def stray_m(coast: Coast, height_m: float, wind_m_s: float) -> float:
    """Beyond its path and a second's run-on, on its way down from `height_m`.

    Once the autopilot has lost its position it only holds itself level, and drag k brings it up to
    the wind's speed w. In a time t it then drifts w·(t − (1 − exp(−k·t)) / k).
    """
    blind_s = max(down_after_s(coast, height_m) - coast.knows_position_s, 0.0)
    return coast.margin_m + wind_m_s * (blind_s + math.expm1(-_DRAG_PER_S * blind_s) / _DRAG_PER_S)


def down_after_s(coast: Coast, height_m: float) -> float:
    return coast.descends_after_s + height_m / max(coast.descent_m_s, 0.1)
