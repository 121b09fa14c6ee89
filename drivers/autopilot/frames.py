"""Poses and setpoints between MAVLink's axes and ours.

Half a turn about x takes north-east-down to north-west-up, and forward-right-down to
forward-left-up. It is its own inverse.
"""

import math

from lampyrid.drivers.autopilot.codec import Encoder, Packet, mavlink
from lampyrid.drivers.odometry.sample import Sample, plausible
from lampyrid.geometry import Array, Vector
from lampyrid.quaternions import inverse, normalized, rotate
from lampyrid.runtime.messages.odometry import Odometry

_UNKNOWN_COVARIANCE = [math.nan] + [0.0] * 20
_UNKNOWN_RATES = (math.nan,) * 3
_WORLD_FRAMES = (mavlink.MAV_FRAME_LOCAL_NED, mavlink.MAV_FRAME_LOCAL_FRD)


def flipped(x: float, y: float, z: float) -> Vector:
    return x, -y, -z


def read_odometry(packet: Packet, time: float) -> Sample:
    """An ODOMETRY message, with z up and its velocity in the world frame."""
    w, x, y, z = packet.q
    orientation = normalized((x, -y, -z, w))
    position = flipped(packet.x, packet.y, packet.z)
    if packet.frame_id not in _WORLD_FRAMES:
        return Sample(time, fault=f"ODOMETRY has frame_id {packet.frame_id}; send 1 or 20")
    if orientation is None or not plausible(*position) or packet.quality < 0:
        return Sample(time, fault="ODOMETRY holds no valid pose")
    velocity = None
    if plausible(packet.vx, packet.vy, packet.vz):
        if packet.child_frame_id == mavlink.MAV_FRAME_BODY_FRD:
            velocity = rotate(orientation, flipped(packet.vx, packet.vy, packet.vz))
        elif packet.child_frame_id in _WORLD_FRAMES:
            velocity = flipped(packet.vx, packet.vy, packet.vz)
    return Sample(time, position, orientation, velocity, packet.reset_counter)


def send_heartbeat(encoder: Encoder, system: int | None = None) -> None:
    """From `system`, if that is not the vehicle's own."""
    own, encoder.mav.srcSystem = encoder.mav.srcSystem, system or encoder.mav.srcSystem
    kind, autopilot = mavlink.MAV_TYPE_ONBOARD_CONTROLLER, mavlink.MAV_AUTOPILOT_INVALID
    encoder.mav.heartbeat_send(kind, autopilot, 0, 0, mavlink.MAV_STATE_ACTIVE)
    encoder.mav.srcSystem = own


def send_odometry(encoder: Encoder, odometry: Odometry, resets: int) -> None:
    """In the one form that both firmwares accept: any heading, and velocity in body axes."""
    x, y, z, w = odometry.orientation
    encoder.mav.odometry_send(
        round(odometry.time * 1e6) % 2**64,
        mavlink.MAV_FRAME_LOCAL_FRD,
        mavlink.MAV_FRAME_BODY_FRD,
        *flipped(*odometry.position),
        (w, x, -y, -z),
        *flipped(*rotate(inverse(odometry.orientation), odometry.velocity)),
        *_UNKNOWN_RATES,
        _UNKNOWN_COVARIANCE,
        _UNKNOWN_COVARIANCE,
        resets,
        mavlink.MAV_ESTIMATOR_TYPE_VIO,
    )


def send_setpoint(
    encoder: Encoder, target: tuple[int, int], now: float, state: Array, heading_rad: float
) -> None:
    """`state` has rows of position, velocity and acceleration."""
    position, velocity, acceleration = state.tolist()
    encoder.mav.set_position_target_local_ned_send(
        round(now * 1000) % 2**32,
        *target,
        mavlink.MAV_FRAME_LOCAL_NED,
        mavlink.POSITION_TARGET_TYPEMASK_YAW_RATE_IGNORE,
        *flipped(*position),
        *flipped(*velocity),
        *flipped(*acceleration),
        -heading_rad,
        0.0,
    )
