"""Real autopilots' bytes, through a pseudo-terminal and pyserial, into the flight service."""

import select
from itertools import groupby
from types import SimpleNamespace

from pymavlink.dialects.v20 import ardupilotmega as mavlink

from lampyrid.drivers.autopilot.codec import Decoder
from lampyrid.drivers.autopilot.ports import SerialPort
from lampyrid.runtime.config.autopilot import AutopilotConfig, FailsafeConfig
from lampyrid.runtime.config.odometry import OdometryConfig
from lampyrid.runtime.messages.odometry import AutopilotOdometry
from lampyrid.services.flight import FlightService
from lampyrid.tools.sim.autopilot.line import Terminal

BATCH_S = 0.1


def records(log):
    """Each is a big-endian time in microseconds, and one frame."""
    at = 0
    while at + 11 <= len(log):
        start, length, flags = log[at + 8 : at + 11]
        end = at + 8 + length + (8 if start == 0xFE else 12 + 13 * (flags & 1))
        yield int.from_bytes(log[at : at + 8]) / 1e6, log[at + 8 : end]
        at = end


def batches(path):
    content = path.read_bytes()
    if path.suffix == ".raw":
        return [(at / 5000, content[at : at + 100]) for at in range(0, len(content), 100)]
    return [
        (slot * BATCH_S, b"".join(frame for _, frame in group))
        for slot, group in groupby(records(content), lambda record: int(record[0] / BATCH_S))
    ]


def play(path):
    terminal = Terminal()
    port = SerialPort(str(terminal.path), 921_600)
    service = FlightService(1, port, AutopilotConfig(), OdometryConfig(), FailsafeConfig())
    seen = SimpleNamespace(
        session=service.session, armed=[], poses=[], warnings=set(), reasons=set(), sent=b""
    )
    port.read(0)
    try:
        for now, data in batches(path):
            for at in range(0, len(data), 1000):
                terminal.give(data[at : at + 1000])
                assert select.select(port.descriptors(), [], [], 10)[0]
                for message in service.tick(now):
                    if isinstance(message, AutopilotOdometry):
                        seen.poses.append((now, message))
                    else:
                        seen.reasons.add(message.reason)
            seen.armed.append(service.session.telemetry.armed)
            seen.warnings.add(service.session.telemetry.warnings_since(now))
            seen.sent += terminal.take()
    finally:
        service.close()
        terminal.release()
    seen.armed = [armed for armed, _ in groupby(seen.armed)]
    commands = {packet.command for packet in Decoder([76]).feed(seen.sent)}
    assert commands - {401} == {511, 512}, "it asks for messages and checks, and commands nothing"
    return seen


def by_pymavlink(path):
    """The autopilot's changes of arming, and at each batch whether it claims a position."""
    parser, armed, claims, claim = mavlink.MAVLink(None), [False], {}, False
    parser.robust_parsing = True
    for time, frame in records(path.read_bytes()):
        if frame[5 if frame[0] == 0xFE else 7] in (0, 193):
            for message in parser.parse_buffer(frame) or []:
                if message.get_type() == "HEARTBEAT" and message.autopilot == 3:
                    armed.append(bool(message.base_mode & 128))
                elif message.get_type() == "EKF_STATUS_REPORT":
                    claim = bool(message.flags & 8)
        claims.setdefault(int(time / BATCH_S) * BATCH_S, {claim}).add(claim)
    return [each for each, _ in groupby(armed)], claims


def test_an_arducopter_flight_with_crc_errors_and_a_reboot(real_data):
    path = real_data / "mavlink" / "arducopter-flight.tlog"
    seen, (armed, claims) = play(path), by_pymavlink(path)
    assert (seen.session.firmware.name, seen.session.target) == ("ArduPilot", (1, 1))
    assert seen.armed == armed == [False, True] * 7 + [False]
    assert seen.session.reboots == 1
    assert all(True in claims[now] for now, pose in seen.poses if pose.valid)
    claimed = [pose.valid for now, pose in seen.poses if claims[now] == {True}]
    assert len(claimed) > 600
    assert sum(claimed) > 0.95 * len(claimed)
    assert any("PreArm" in warning for warning in seen.warnings)
    assert any("under 20 poses a second" in reason for reason in seen.reasons)


def test_an_ardusub_among_three_other_senders_two_of_them_armed(real_data):
    path = real_data / "mavlink" / "ardusub-mavlink2.tlog"
    seen = play(path)
    assert (seen.session.firmware.name, seen.session.target) == ("ArduPilot", (1, 1))
    assert seen.armed == by_pymavlink(path)[0] == [False, True, False]
    assert seen.session.reboots == 0
    assert sum(pose.valid for _, pose in seen.poses) > 0.99 * len(seen.poses) > 3000
    assert "the vehicle is no multirotor (its MAV_TYPE is 12)" in seen.reasons


def test_a_px4_on_the_bench_that_sends_odometry_with_no_valid_position(real_data):
    seen = play(real_data / "mavlink" / "px4-bench.raw")
    assert (seen.session.firmware.name, seen.session.target) == ("PX4", (1, 1))
    assert (seen.armed, seen.session.reboots) == ([False], 0)
    assert [pose.valid for _, pose in seen.poses] == [False] * 9
    assert seen.poses[-1][1].reason == "the autopilot has no valid position"
