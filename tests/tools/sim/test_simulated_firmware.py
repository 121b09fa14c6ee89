"""The simulated autopilots refuse what the real ones refuse. The client is plain pymavlink."""

import math

import pytest
from pymavlink.dialects.v20 import ardupilotmega as mavlink

from lampyrid.tools.sim.autopilot import SimulatedAutopilot
from lampyrid.tools.sim.autopilot.arducopter import ArduCopter
from lampyrid.tools.sim.autopilot.px4 import Px4

MODE, ARM, LAND, TAKEOFF, INTERVAL = 176, 400, 21, 22, 511
POSITION, VELOCITY, EVERYTHING = 2552, 2503, 2048
UP = (0, 0, -2)


class Client:
    def __init__(self, firmware, **settings):
        factory = {"px4": Px4, "arducopter": ArduCopter}[firmware].FACTORY
        self.sim = SimulatedAutopilot(firmware, parameters=factory, **settings)
        self.port = self.sim.open_memory_port()
        self.mav = mavlink.MAVLink(self.port, 1, 191)
        self.setpoint = None
        self.heard = []
        self.bytes = 0
        self.time = 0.0
        self.run(0.1)

    def run(self, duration_s):
        """Returns what was heard meanwhile."""
        first = len(self.heard)
        for _ in range(round(duration_s / 0.01)):
            if self.setpoint and round(self.time * 100) % 5 == 0:
                self.mav.set_position_target_local_ned_send(0, 1, 1, *self.setpoint)
            self.time += 0.01
            self.sim.step(self.time)
            data = self.port.read(self.time)
            self.bytes += len(data)
            self.heard += self.mav.parse_buffer(data) or []
        return self.heard[first:]

    def command(self, number, *parameters):
        self.mav.command_long_send(1, 1, number, 0, *parameters, *[0] * (7 - len(parameters)))
        return next((ack.result for ack in named(self.run(0.1), "COMMAND_ACK")), None)

    def aim(self, mask, position=(0, 0, 0), velocity=(0, 0, 0), frame=1):
        self.setpoint = frame, mask, *position, *velocity, 0, 0, 0, 0, 0
        self.run(0.1)

    @property
    def speed(self):
        return math.hypot(*self.sim.velocity)


def named(messages, name):
    return [message for message in messages if message.get_type() == name]


def quiet_px4():
    client = Client("px4")
    for number in (30, 31, 32, 105, 331):
        client.command(INTERVAL, number, -1)
    return client


@pytest.fixture
def px4():
    return quiet_px4()


@pytest.fixture
def offboard(px4):
    px4.aim(POSITION, UP)
    assert px4.command(MODE, 1, 6) == px4.command(ARM, 1) == 0
    px4.run(6)
    return px4


@pytest.fixture
def copter():
    client = Client("arducopter")
    client.mav.set_gps_global_origin_send(1, 470_000_000, 80_000_000, 500_000)
    assert client.command(MODE, 1, 4) == 0
    return client


@pytest.fixture
def guided(copter):
    assert copter.command(ARM, 1) == copter.command(TAKEOFF, 0, 0, 0, 0, 0, 0, 2) == 0
    copter.run(6)
    return copter


def test_px4_arms_in_offboard_only_with_setpoints(px4):
    assert px4.command(MODE, 1, 6) == 0
    assert px4.command(ARM, 1) == 1
    px4.aim(POSITION, UP)
    assert px4.command(ARM, 1) == 0


@pytest.mark.parametrize(("mask", "frame"), [(EVERYTHING | 512, 1), (POSITION, 7), (2553, 1)])
def test_px4_takes_no_bad_setpoint_for_a_sign_of_life(px4, mask, frame):
    px4.aim(mask, UP, frame=frame)
    px4.command(MODE, 1, 6)
    assert px4.command(ARM, 1) == 1


def test_px4_acknowledges_a_packed_mode_and_does_nothing(px4):
    assert px4.command(MODE, 1, 393216) == 0
    assert px4.sim.mode == "Position"


def test_px4_drops_a_command_that_bears_its_own_ids(px4):
    px4.mav.srcComponent = 1
    assert px4.command(ARM, 1) is None


def test_px4_leaves_offboard_after_a_second_and_a_resumed_stream_brings_it_back(offboard):
    offboard.setpoint = None
    offboard.run(0.9)
    assert offboard.sim.mode == "Offboard"
    assert named(offboard.run(1.2), "HEARTBEAT")[-1].system_status == 5
    assert offboard.sim.mode == "Position"
    offboard.aim(POSITION, UP)
    assert offboard.sim.mode == "Offboard"


def test_px4_has_no_hold_without_a_global_position_and_no_arming_in_land(offboard):
    assert offboard.command(MODE, 1, 4, 3) == 1
    assert offboard.command(ARM, 0) == 1
    offboard.command(LAND)
    offboard.run(7)
    assert (offboard.sim.armed, offboard.sim.mode) == (False, "Offboard")
    offboard.command(LAND)
    assert offboard.command(ARM, 1) == 1


def test_a_forced_disarm_in_the_air_is_a_crash(offboard):
    assert offboard.command(ARM, 0, 21196) == 0
    offboard.run(1)
    assert offboard.sim.crashed


def test_the_vehicle_lags_and_tilts_towards_where_it_goes(offboard):
    offboard.aim(VELOCITY, velocity=(2, 0, 0))
    assert offboard.speed < 0.3
    offboard.run(0.2)
    up, velocity = offboard.sim.pose.rotation[:, 2], offboard.sim.velocity
    assert up[:2] @ velocity[:2] / math.hypot(*velocity[:2]) > math.sin(math.radians(10))


def test_arducopter_needs_an_origin_that_is_not_zeros():
    copter = Client("arducopter")
    copter.mav.set_gps_global_origin_send(1, 0, 0, 0)
    assert copter.command(INTERVAL, 32, 20_000) == copter.command(MODE, 1, 4) == 0
    assert copter.command(ARM, 1) == 4
    assert not named(copter.heard, "LOCAL_POSITION_NED")
    assert named(copter.heard, "STATUSTEXT")


def test_arducopter_streams_only_what_it_has_and_is_asked_for(copter):
    assert {message.get_type() for message in copter.run(2)} == {"HEARTBEAT"}
    assert copter.command(INTERVAL, 331, 20_000) == copter.command(INTERVAL, 32, 1000) == 2
    assert copter.command(INTERVAL, 32, 50_000) == 0
    assert len(named(copter.run(1), "LOCAL_POSITION_NED")) == 20


def test_a_setpoint_before_lift_off_strands_arducopter_until_it_disarms(copter):
    assert copter.command(TAKEOFF, 0, 0, 0, 0, 0, 0, 2) == 4
    assert copter.command(ARM, 1) == copter.command(TAKEOFF, 0, 0, 0, 0, 0, 0, 2) == 0
    copter.aim(POSITION, UP)
    copter.run(9)
    assert copter.sim.landed
    assert copter.sim.armed
    copter.run(1)
    assert not copter.sim.armed


def test_arducopter_refuses_a_second_take_off_and_arming_in_land(guided):
    assert guided.command(TAKEOFF, 0, 0, 0, 0, 0, 0, 5) == guided.command(ARM, 0) == 4
    assert guided.command(MODE, 0, 9) == 2
    guided.command(LAND)
    guided.run(6)
    assert (guided.command(ARM, 1), guided.sim.mode) == (4, "Land")


def test_arducopter_flies_on_for_three_seconds_and_then_hovers_in_guided(guided):
    guided.aim(VELOCITY, velocity=(1, 0, 0))
    guided.setpoint = None
    guided.run(2.8)
    assert guided.speed > 0.9
    guided.run(10)
    assert guided.speed < 0.05
    assert guided.sim.mode == "Guided"


@pytest.mark.parametrize(("mask", "frame"), [(2104, 1), (POSITION | 4, 1), (POSITION, 20)])
def test_arducopter_holds_on_a_setpoint_that_it_cannot_express(guided, mask, frame):
    guided.aim(mask, (5, 0, -2), frame=frame)
    guided.run(2)
    assert math.hypot(*guided.sim.pose.translation[:2]) < 0.1


@pytest.mark.parametrize(
    ("firmware", "frame", "estimator", "taken"),
    [("px4", 1, 3, 1), ("px4", 20, 6, 0), ("arducopter", 1, 3, 0), ("arducopter", 20, 3, 1)],
)
def test_which_outside_odometry_is_taken(firmware, frame, estimator, taken):
    client, unknown = Client(firmware), [math.nan] * 21
    pose = 0, 0, 0, (1, 0, 0, 0)
    client.mav.odometry_send(1, frame, 12, *pose, *[0] * 6, unknown, unknown, 0, estimator)
    client.run(0.1)
    assert client.sim.estimator.visions == taken


def test_bytes_are_paced_and_overload_becomes_delay():
    copter = Client("arducopter", baud=9600)
    copter.mav.command_long_send(1, 1, INTERVAL, 0, 30, 10_000, 0, 0, 0, 0, 0)
    copter.run(0.2)
    copter.bytes = 0
    stamps = [message.time_boot_ms for message in named(copter.run(2), "ATTITUDE")]
    assert copter.bytes == pytest.approx(2 * 960, abs=1)
    assert stamps[-1] - stamps[0] < 1000
