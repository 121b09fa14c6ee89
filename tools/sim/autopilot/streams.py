"""The messages that the flight controller sends by itself, and their rates."""

import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

from lampyrid.drivers.autopilot.codec import CurrentMode, mavlink
from lampyrid.geometry import Quaternion, Vector

if TYPE_CHECKING:
    from lampyrid.tools.sim.autopilot.firmware import Firmware

_UNKNOWN_COVARIANCE = [math.nan] * 21
_FRAME_OVERHEAD = 12  # Bytes of MAVLink 2's header and checksum.
_NAVIGATING = 1 | 2 | 4 | 8 | 32  # The estimator's flags: attitude, velocity, position and height.
_UNAIDED = 1 | 4 | 32 | 128  # Attitude and height alone, and no aiding.


def ned(vector: Vector) -> Vector:
    """Between north-west-up and north-east-down, either way."""
    return vector[0], -vector[1], -vector[2]


def _wxyz(rotation: Quaternion) -> Quaternion:
    return rotation[3], rotation[0], -rotation[1], -rotation[2]


def _heartbeat(board: "Firmware") -> None:
    base_mode = 1 | 128 * board.armed
    board.mav.heartbeat_send(2, board.AUTOPILOT, base_mode, board.mode, board.system_status)


def _current_mode(board: "Firmware") -> None:
    # A failsafe leaves the intended mode as it was, which can only have been another.
    board.mav.send(CurrentMode(board.mode, 0 if board.failsafe else board.mode, 0))


def _system_status(board: "Firmware") -> None:
    charge = board.vehicle.battery
    millivolts = round(4000 * (3.3 + 0.9 * charge))
    present = mavlink.MAV_SYS_STATUS_SENSOR_GPS * (not board.estimator.needs_vision)
    health = present | mavlink.MAV_SYS_STATUS_PREARM_CHECK * board.can_arm
    board.mav.sys_status_send(
        present, present, health, 300, millivolts, -1, int(100 * charge), 0, 0, 0, 0, 0, 0
    )


def _odometry(board: "Firmware") -> None:
    estimator = board.estimator
    board.mav.odometry_send(
        board.micros,
        mavlink.MAV_FRAME_LOCAL_NED,
        mavlink.MAV_FRAME_LOCAL_NED,
        *ned(estimator.position),
        _wxyz(estimator.orientation),
        *ned(estimator.velocity),
        *(math.nan,) * 3,
        _UNKNOWN_COVARIANCE,
        _UNKNOWN_COVARIANCE,
        estimator.resets % 256,
        mavlink.MAV_ESTIMATOR_TYPE_AUTOPILOT,
    )


def _local_position(board: "Firmware") -> None:
    if board.navigates or not board.WITHHOLDS_POSITION:
        position, velocity = ned(board.estimator.position), ned(board.estimator.velocity)
        board.mav.local_position_ned_send(board.millis, *position, *velocity)


def _attitude(board: "Firmware") -> None:
    w, x, y, z = _wxyz(board.estimator.orientation)
    roll = math.atan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y))
    yaw = math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))
    board.mav.attitude_send(board.millis, roll, math.asin(2 * (w * y - x * z)), yaw, 0, 0, 0)


def _flags(board: "Firmware") -> int:
    return _NAVIGATING if board.navigates else _UNAIDED


_SENDERS: Mapping[str, Callable[["Firmware"], None]] = {
    "HEARTBEAT": _heartbeat,
    "SYS_STATUS": _system_status,
    "ODOMETRY": _odometry,
    "LOCAL_POSITION_NED": _local_position,
    "ATTITUDE": _attitude,
    "ATTITUDE_QUATERNION": lambda board: board.mav.attitude_quaternion_send(
        board.millis, *_wxyz(board.estimator.orientation), 0, 0, 0
    ),
    # Only its length matters.
    "HIGHRES_IMU": lambda board: board.mav.highres_imu_send(board.micros, *[0.0] * 13, 0x1FFF),
    "EXTENDED_SYS_STATE": lambda board: board.mav.extended_sys_state_send(0, board.landed_state),
    "ESTIMATOR_STATUS": lambda board: board.mav.estimator_status_send(
        board.micros, _flags(board), *[0.1] * 8
    ),
    "EKF_STATUS_REPORT": lambda board: board.mav.ekf_status_report_send(_flags(board), *[0.1] * 5),
    "CURRENT_MODE": _current_mode,
    "TIMESYNC": lambda board: board.mav.timesync_send(0, 1000 * board.micros),
}
_NAMES = {
    number: it.msgname for number, it in mavlink.mavlink_map.items() if it.msgname in _SENDERS
}


class Streams:
    """`defaults_hz` names every message that the firmware has, with 0 for those sent on request.

    All but the heartbeat slow down alike to stay within `max_bytes_s`.
    """

    def __init__(self, defaults_hz: Mapping[str, float], max_bytes_s: float) -> None:
        self._defaults_hz = defaults_hz
        self._rates_hz = dict(defaults_hz)
        self._max_bytes_s = max_bytes_s
        self._sent_at = dict.fromkeys(defaults_hz, -math.inf)
        self._schedule()

    def name(self, number: float) -> str | None:
        name = _NAMES.get(number)
        return name if name in self._defaults_hz else None

    def set_rate(self, name: str, rate_hz: float | None) -> None:
        """None is the default."""
        self._rates_hz[name] = self._defaults_hz[name] if rate_hz is None else rate_hz
        self._schedule()

    def send(self, name: str, board: "Firmware") -> None:
        _SENDERS[name](board)

    def send_due(self, board: "Firmware") -> None:
        now = board.now + 1e-6
        for name, period_s in self._periods_s.items():
            if now >= (due := self._sent_at[name] + period_s):
                self._sent_at[name] = due if now < due + period_s else board.now
                _SENDERS[name](board)

    def _schedule(self) -> None:
        rates_hz = {name: rate_hz for name, rate_hz in self._rates_hz.items() if rate_hz}
        bytes_s = sum(
            rates_hz.get(name, 0) * (mavlink.mavlink_map[number].unpacker.size + _FRAME_OVERHEAD)
            for number, name in _NAMES.items()
        )
        slowing = max(1.0, bytes_s / self._max_bytes_s)
        self._periods_s = {
            name: (1.0 if name == "HEARTBEAT" else slowing) / rate_hz
            for name, rate_hz in rates_hz.items()
        }
