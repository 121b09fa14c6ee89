"""PX4's parameters. docs/autopilots.md lists them, and docs/failsafes.md has the measurements."""

import math
from collections.abc import Iterator

from lampyrid.drivers.autopilot.setup.settings import (
    HEADROOM,
    Check,
    Coast,
    Demands,
    Found,
    Setting,
    anything_but,
    at_least,
    at_most,
    one_of,
)

_VISION_POSITION = 1  # A bit of EKF2_EV_CTRL.
_VISION_HEADING = 8  # Another.
_IN_OFFBOARD = 4  # A bit of COM_RCL_EXCEPT.
_NO_STICKS = 4  # A value of COM_RC_IN_MODE.
_RETURNS = "it would fly home across the swarm"
_LAGS = "it would fall behind the planner's paths"
_LANDS_FAR_AWAY = "with vision heading and a global origin, Land flies off at full speed"
_GPS_MARGIN_M = 1.0  # Measured, and rounded up.
_VISION_MARGIN_M = 1.5  # The same, while it dead-reckons.
_LAND_DELAY_S = 2.0  # Lost to speeding up after the failsafe, and to slowing near the ground.


def settings(demands: Demands) -> list[Setting]:
    return [*_link_loss(), *_sources(demands), *_failsafes(), *_tuning(demands)]


def coast(found: Found, demands: Demands) -> Coast:
    """A parameter that is not known is taken to have its factory value."""
    value = found.values.get
    descent = value("COM_OF_LOSS_T", 1.0) + _LAND_DELAY_S, value("MPC_LAND_SPEED", 0.7)
    if demands.forwards_vision and not _uses_gps(found):
        return Coast(_VISION_MARGIN_M, *descent, value("EKF2_NOAID_TOUT", 5e6) / 1e6)
    return Coast(_GPS_MARGIN_M, *descent)


def _uses_gps(found: Found) -> bool:
    return found.has_gps and found.values.get("EKF2_GPS_CTRL") != 0


def _can_return(found: Found) -> bool:
    """With no global position, PX4 lands in place of a return."""
    return _uses_gps(found) or found.has_origin


def _link_loss() -> Iterator[Setting]:
    yield Setting("COM_OF_LOSS_T", 1.0, "it keeps its last setpoint for that long", at_most(1))
    yield Setting(
        "COM_OBL_RC_ACT", 4, "it must land when this computer dies", one_of([4], "4, Land")
    )


def _sources(demands: Demands) -> Iterator[Setting]:
    vision = demands.forwards_vision

    def on_vision_heading(found: Found) -> bool:
        return found.has_bits("EKF2_EV_CTRL", _VISION_HEADING)

    yield Setting(
        "EKF2_GPS_CTRL",
        0 if vision else None,
        f"a GPS fix sets the origin, and {_LANDS_FAR_AWAY}",
        one_of([0], "0"),
        when=lambda found: vision and found.has_gps and on_vision_heading(found),
    )
    if not vision:
        return
    yield Setting(
        "EKF2_EV_CTRL",
        15,
        "it has no GPS, and ignores the forwarded odometry",
        Check(lambda bits, _: bool(int(bits) & _VISION_POSITION), "15"),
        when=lambda found: not _uses_gps(found),
    )
    yield Setting(
        "EKF2_EV_CTRL",
        None,
        f"{_LANDS_FAR_AWAY}. Or reboot it, and let no ground station set an origin",
        Check(lambda _, found: not on_vision_heading(found), "7, with a compass"),
        when=lambda found: found.has_origin,
    )
    yield Setting("EKF2_HGT_REF", 3, "take the height from vision")
    yield Setting("EKF2_MAG_TYPE", 5, "take the heading from vision alone")
    yield Setting("EKF2_EV_DELAY", 40.0, "a usual VIO's latency in ms; measure yours")
    yield Setting("EKF2_NOAID_TOUT", 10_000_000, "keep a position for 10 s after vision is lost")
    yield Setting("MPC_LAND_SPEED", 1.0, "be down before that position is lost")


def _failsafes() -> Iterator[Setting]:
    def minds_the_transmitter(found: Found) -> bool:
        ignored = found.has_bits("COM_RCL_EXCEPT", _IN_OFFBOARD)
        return (
            _can_return(found) and not ignored and found.values.get("COM_RC_IN_MODE") != _NO_STICKS
        )

    yield Setting("COM_RCL_EXCEPT", None)
    yield Setting("COM_RC_IN_MODE", None)
    yield Setting(
        "NAV_RCL_ACT",
        3,
        f"out of the transmitter's range {_RETURNS}",
        anything_but(2, "3, Land"),
        when=minds_the_transmitter,
    )
    # The parameter, its value for Return, the value to write and its meaning, and the trigger.
    for name, returns, value, meaning, trigger in (
        ("NAV_DLL_ACT", 2, 0, "none", "with its ground station lost"),
        ("GF_ACTION", 3, 5, "Land", "at its own geofence"),
        ("COM_FLTT_LOW_ACT", 3, 1, "a warning", "when its flight time runs low"),
        ("COM_WIND_MAX_ACT", 3, 1, "a warning", "in a strong wind"),
        ("COM_IMB_PROP_ACT", 1, 0, "a warning", "with a damaged propeller"),
        ("COM_ACT_FAIL_ACT", 3, 2, "Land", "with a failed motor"),
    ):
        check = anything_but(returns, f"{value}, {meaning}")
        yield Setting(name, value, f"{trigger} {_RETURNS}", check, _can_return, optional=True)
    yield Setting(
        "COM_LOW_BAT_ACT", 2, f"on a low battery {_RETURNS}", one_of([0, 2], "2, Land"), _can_return
    )
    yield Setting(
        "COM_FLT_TIME_MAX",
        -1,
        f"after that time {_RETURNS}",
        Check(lambda seconds, _: seconds <= 0, "-1"),
        _can_return,
        optional=True,
    )


def _tuning(demands: Demands) -> Iterator[Setting]:
    # The parameter, what the planner asks, the factory's value, and the most that PX4 allows.
    for name, needed, factory, most in (
        ("MPC_XY_VEL_MAX", demands.speed_m_s, 12.0, 20.0),
        ("MPC_Z_VEL_MAX_UP", demands.vertical_speed_m_s, 3.0, 8.0),
        ("MPC_Z_VEL_MAX_DN", demands.vertical_speed_m_s, 1.5, 4.0),
        ("MPC_TILTMAX_AIR", demands.tilt_deg, 45.0, 89.0),
    ):
        value = max(factory, needed, min(HEADROOM * needed, most))
        yield Setting(name, math.ceil(10 * value) / 10, _LAGS, at_least(needed))
    for name, gain in (("MPC_XY_P", 1.3), ("MPC_XY_VEL_P_ACC", 3.0), ("MPC_XY_VEL_I_ACC", 1.5)):
        yield Setting(name, gain, "stiffer than the factory's, for gusts; lower it if it shakes")
