"""Checks of a drone's files, which need neither the drone nor its services."""

import math
import shlex
from collections.abc import Iterator
from pathlib import Path

import zmq

from lampyrid.drivers.autopilot.firmware import BY_HEARTBEAT
from lampyrid.drivers.autopilot.ports import is_udp
from lampyrid.drivers.camera.rig import load_camera
from lampyrid.errors import InputError
from lampyrid.formats.calibration import read_calibration
from lampyrid.runtime.config.drone import DroneConfig
from lampyrid.runtime.config.ground import GroundConfig
from lampyrid.runtime.radio import read_secret_key
from lampyrid.tools.deploy.doctor.finding import Finding, fail, ok, warn

# Right angles in radians. As degrees, no mounting has these values.
_RADIAN_TURNS = (math.pi / 2, math.pi, 3 * math.pi / 2)


def check_key(config: DroneConfig | GroundConfig) -> Finding:
    path = Path(config.secret_key_file)
    try:
        public_key = zmq.curve_public(read_secret_key(path).encode()).decode()
    except (InputError, zmq.ZMQError) as error:
        remedy = "Use sudo" if "denied" in str(error) else "Copy the one that `lampyrid init` wrote"
        return fail("key", str(error), remedy)
    owners = [node for node, it in config.fleet.nodes.items() if it.public_key == public_key]
    if owners != [config.id]:
        whose = f"machine {owners[0]}'s" if owners else "from another fleet"
        return fail(
            "key",
            f"{path} is {whose}, but `id` is {config.id}",
            "Give each machine its own folder from `lampyrid init`",
        )
    if path.stat().st_mode & 0o077:
        return warn("key", f"Others can read {path}", f"Run `chmod 600 {shlex.quote(str(path))}`")
    return ok("key", f"That of machine {config.id}, and private")


def check_calibrations(config: DroneConfig) -> Iterator[Finding]:
    views: dict[object, int] = {}
    for index, table in enumerate(config.camera):
        subject = f"calibration {index}"
        try:
            camera = load_camera(table)
        except InputError as error:
            yield fail(subject, str(error), f"See `camera[{index}].calibration`")
            continue
        angles = table.rotation_deg or table.imu_rotation_deg or ()
        twin = views.setdefault(camera.mounting.rotation.round(3).tobytes(), index)
        if assumed := read_calibration(Path(table.calibration), table.calibration_index).warning:
            cause, _, remedy = assumed.rpartition(". ")
            yield warn(subject, cause, remedy)
        elif any(abs(abs(angle) - turn) < 0.005 for angle in angles for turn in _RADIAN_TURNS):
            yield warn(subject, f"The rotation {list(angles)} looks like radians", "Give degrees")
        elif max(map(abs, table.position_m)) > 2:
            place = list(table.position_m)
            yield warn(subject, f"`position_m` is {place}, far off the drone", "Give metres")
        elif twin != index:
            yield warn(subject, f"It looks the same way as camera {twin}", "Check `rotation_deg`")
        else:
            width, height = camera.lens.size
            yield ok(subject, f"{Path(table.calibration).name}, {width}×{height}")


def check_port(config: DroneConfig) -> Iterator[Finding]:
    port, baud = config.autopilot.port, config.autopilot.baud
    if is_udp(port):
        return
    forwarding = config.autopilot.forward_odometry
    least = min(firmware.baud_needed(forwarding=forwarding) for firmware in BY_HEARTBEAT.values())
    if not port.startswith("/"):
        remedy = "Give a path from `ls /dev/serial/by-id`, or udp://ADDRESS:PORT"
        yield fail("port", f"`autopilot.port` is {port!r}, which is no device", remedy)
    elif baud < least:
        remedy = f"Give it and the autopilot {least} or more"
        yield fail("port", f"`autopilot.baud` is {baud}, too slow for the traffic", remedy)


def check_equipment(config: DroneConfig) -> Iterator[Finding]:
    """What `lampyrid init` leaves to be filled in."""
    yield from check_port(config)
    if not config.camera:
        yield fail("camera", "None is configured", "Add a [[camera]] table for each")
    if config.led.path is None:
        remedy = "Set `driver` and `path` under [led]"
        yield fail("LED", "None is configured, so no team-mate sees this drone", remedy)
