"""The real LED, camera and bearing services, on rendered video."""

import math
from itertools import combinations

import msgspec
import numpy as np
import pytest

from lampyrid.errors import InputError
from lampyrid.geometry import Pose
from lampyrid.runtime.config.vision import BlinkConfig
from lampyrid.tools.bench.rigs.vision_trial import Trial, roaming, tumbling
from lampyrid.tools.sim.optics.lights import scatter_nuisances
from lampyrid.tools.sim.optics.scene import BACK_TO_BACK
from lampyrid.vision.attitude import Attitude
from lampyrid.vision.blink import pattern_for


def still(x, y, z=0.0):
    return lambda time: Pose.from_yaw((x, y, z), 0)


HERE = {1: still(0, 0)}


def rate_hz(outcome, drone, start, end):
    return sum(start <= time < end for time in outcome.arrivals_of(drone)) / (end - start)


def test_codes_differ_in_six_bits_however_they_are_rotated():
    codes = [np.array(pattern_for(drone, "code", 60).bits) for drone in range(1, 49)]
    turns = [np.array([np.roll(code, step) for step in range(len(code))]) for code in codes]
    assert min((one != other[0]).sum(axis=1).min() for one, other in combinations(turns, 2)) >= 6


@pytest.mark.parametrize(("drone", "scheme"), [(0, "code"), (49, "code"), (17, "frequency")])
def test_a_drone_with_no_pattern_is_refused(drone, scheme):
    with pytest.raises(InputError, match="Number the drones"):
        pattern_for(drone, scheme, 60)


@pytest.mark.parametrize("scheme", ["code", "frequency"])
def test_team_mates_are_named_within_a_second_and_then_at_20_hz(scheme):
    paths = HERE | {2: still(3, 1), 3: still(-9, -4, 2), 4: still(0.5, -0.5, 1)}
    outcome = Trial(paths, 2.5, blink=BlinkConfig(scheme)).run()
    for drone in (2, 3, 4):
        assert outcome.arrivals_of(drone)[0] <= 1
        assert rate_hz(outcome, drone, 0.99, 2.49) == pytest.approx(20, abs=0.7)
    assert np.median(outcome.errors_rad) < 0.005
    assert not outcome.wrong


def test_twenty_drones_past_nuisances_dropped_frames_and_fast_turns():
    generator = np.random.default_rng(7)
    paths = {1: tumbling(generator, 4.0)} | {drone: roaming(generator) for drone in range(2, 22)}
    outcome = Trial(paths, 4, lights=scatter_nuisances(generator, 3), dropped_share=0.03).run()
    assert {bearing.target for bearing in outcome.bearings} == set(range(2, 22))
    assert len(outcome.bearings) > 20 * 3 * 18
    assert np.median(outcome.errors_rad) < 0.005
    assert not outcome.wrong


@pytest.mark.parametrize("frame_rate_hz", [60.0, 180.0])
def test_the_sun_lamps_and_flicker_get_no_identity(frame_rate_hz):
    lights = scatter_nuisances(np.random.default_rng(1), 8)
    rig = [msgspec.structs.replace(BACK_TO_BACK[0], frame_rate_hz=frame_rate_hz)]
    outcome = Trial(HERE, 4, rig=rig, lights=lights, fleet=range(1, 49)).run()
    assert outcome.frames > 3.8 * frame_rate_hz
    assert not outcome.bearings


@pytest.mark.parametrize(("camera_hz", "blink_hz"), [(30.0, 30.0), (90.0, 60.0), (120.0, 120.0)])
def test_other_frame_rates(camera_hz, blink_hz):
    rig = [msgspec.structs.replace(BACK_TO_BACK[0], frame_rate_hz=camera_hz)]
    outcome = Trial(HERE | {2: still(3, 1)}, 3, rig=rig, blink=BlinkConfig("code", blink_hz)).run()
    assert outcome.arrivals_of(2)[0] <= 60 / blink_hz
    assert rate_hz(outcome, 2, 2, 3) >= 14
    assert not outcome.wrong


def test_cameras_that_overlap_give_one_bearing():
    outcome = Trial(HERE | {2: still(0, 3)}, 2.5).run()
    assert rate_hz(outcome, 2, 0.99, 2.49) == pytest.approx(20, abs=0.7)
    assert np.diff([bearing.time for bearing in outcome.bearings]).min() > 0.01


@pytest.mark.parametrize("seed", range(3))
def test_crossing_lights_keep_their_identities(seed):
    paths = HERE | {
        2: lambda time: Pose.from_yaw((4, time - 1.5, 0), 0),
        3: lambda time: Pose.from_yaw((6, 1.5 - time, 0), 0),
    }
    outcome = Trial(paths, 3, seed, rig=BACK_TO_BACK[:1]).run()
    assert min(rate_hz(outcome, drone, 2.2, 3) for drone in (2, 3)) > 18
    assert not outcome.wrong


def test_an_identity_in_two_places_is_withheld():
    paths = HERE | {2: still(3, 1), 3: still(-3, 2), 4: still(2, -2)}
    outcome = Trial(paths, 2.5, blinks_as={3: 2}).run()
    assert {bearing.target for bearing in outcome.bearings} == {4}


def test_a_reflection_of_the_drone_s_own_led_is_no_team_mate():
    assert not Trial(HERE | {2: still(3, 1)}, 1.5, blinks_as={2: 1}).run().bearings


def test_a_hidden_drone_gives_no_bearing_and_is_found_again():
    outcome = Trial(HERE | {2: still(3, 1)}, 3.5, in_sight=lambda _, time: not 1.2 < time < 2).run()
    assert not [bearing for bearing in outcome.bearings if 1.2 < bearing.time < 2]
    assert rate_hz(outcome, 2, 3, 3.5) >= 18


@pytest.mark.parametrize(
    "alter",
    [
        lambda time, odometry: msgspec.structs.replace(odometry, valid=time < 1.2),
        lambda time, odometry: (
            msgspec.structs.replace(odometry, epoch=1, orientation=(0, 0, 0, 1))
            if time > 1.2
            else odometry
        ),
    ],
    ids=["lost", "reset"],
)
def test_bearings_go_on_when_the_odometry_fails(alter):
    outcome = Trial(HERE | {2: still(3, 1)}, 2.5, alter_odometry=alter).run()
    assert rate_hz(outcome, 2, 1, 2.5) > 15
    assert not outcome.wrong


def test_attitude_is_interpolated_across_a_quaternion_s_change_of_sign():
    attitude = Attitude()
    for time, sign in ((0, 1), (0.05, -1), (0.1, 1)):
        attitude.add(time, (0, 0, sign * math.sin(time), sign * math.cos(time)), 0)
    attitude.at(0)
    rotation, turn_rate = attitude.at(0.075)
    assert Pose(rotation, np.zeros(3)).yaw_rad == pytest.approx(0.15, abs=1e-4)
    assert turn_rate == pytest.approx(2, abs=1e-2)
    assert attitude.at(1)[1] is None
