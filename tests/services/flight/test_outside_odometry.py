"""Flights on an odometry whose frame is not the autopilot's."""

import math

import numpy as np
import pytest

from lampyrid.drivers.odometry.sample import Sample
from lampyrid.errors import InputError
from lampyrid.geometry import Pose, as_vector
from lampyrid.runtime.messages.flight import FlightPhase
from lampyrid.tools.sim.autopilot import Drift
from tests.services.flight.rig import Rig

LEVER = (0.2, 0.0, -0.1)
OPTICAL = Pose(np.array([[0.0, 0, 1], [-1, 0, 0], [0, -1, 0]]), np.array(LEVER))
CAMERA = {"source": "socket", "sensor_axes": "rdf", "sensor_position_m": LEVER}


class Vio:
    """A forward camera that tracks the true pose in a frame of its own, and gives no velocity."""

    problem = "the camera is silent"

    def __init__(self, rig):
        self.from_world = Pose.from_yaw((10, -20, 3), 2.0)
        self.resets = 0
        self.silent = False
        self.runaway_m_s = 0.0
        self._rig = rig
        self._read_at = 0.0

    def read(self, now):
        # The world is stepped every 10 ms, so its pose is from the last such step.
        time = now - self._rig.time + 0.01 * len(self._rig.trail)
        step_s, self._read_at = time - self._read_at, time
        if self.runaway_m_s:
            self.from_world = Pose.from_yaw((self.runaway_m_s * step_s, 0, 0), 0) @ self.from_world
        pose = self.from_world @ self._rig.sim.pose @ OPTICAL
        sample = Sample(time, as_vector(pose.translation), pose.quaternion, None, self.resets)
        return [] if self.silent else [sample]


def on_vio(firmware, odometry=CAMERA, **settings):
    rig = Rig(firmware, odometry=odometry, source=Vio, **settings)
    rig.in_world = lambda points: rig.source.from_world.inverse().apply(points)
    return rig


def test_the_path_is_flown_in_the_odometrys_frame_while_the_autopilots_drifts(firmware):
    # On some seeds, so much drift rightly trips the check that the two velocities agree.
    rig = on_vio(firmware, drift=Drift(position=0.1, yaw=0.05), seed=5)
    frame = rig.sim.world_from_local
    path = rig.cruise()
    rig.until(lambda: rig.now > path.end + 2)
    drifted = rig.sim.world_from_local.apply(frame.inverse().apply(rig.position))
    assert math.dist(drifted, rig.position) > 0.2
    assert rig.from_end_m(path) < 0.1


def test_forwarded_odometry_is_all_that_an_autopilot_needs(firmware):
    blind = on_vio(firmware, needs_vision=True)
    blind.run(4)
    assert "no valid position" in blind.state.reason
    rig = on_vio(firmware, needs_vision=True, autopilot={"forward_odometry": True})
    path = rig.cruise()
    visions = rig.sim.estimator.visions
    rig.run(5)
    assert (rig.sim.estimator.visions - visions) / 5 == pytest.approx(30, abs=1)
    assert rig.from_end_m(path) < 0.1
    assert math.dist(rig.sim.estimator.position, rig.odometry.position) < 0.05


def test_the_autopilots_own_estimate_is_not_forwarded_to_it():
    with pytest.raises(InputError, match="its own estimate"):
        Rig("px4", autopilot={"forward_odometry": True})


@pytest.mark.parametrize("forwarded", [False, True])
@pytest.mark.parametrize("announced", [False, True])
def test_a_reset_of_the_odometry_stops_it_and_it_flies_on_after(firmware, forwarded, announced):
    rig = on_vio(firmware, needs_vision=forwarded, autopilot={"forward_odometry": forwarded})
    path, here = rig.cruise(), rig.position
    ahead = rig.sim.velocity / rig.speed
    rig.source.from_world = Pose.from_yaw((-4, 2, 0), -1.0)
    rig.source.resets += announced
    rig.run(4)
    assert rig.state.dropped == path.plan
    assert math.dist(rig.position, here + ahead) < 0.5
    onward = rig.go((0, 2, 0), 3)
    rig.run(4.5)
    assert rig.from_end_m(onward) < 0.1


def test_a_reset_of_the_autopilot_alone_keeps_the_odometrys_epoch(firmware):
    rig = on_vio(firmware)
    path = rig.cruise()
    rig.sim.reset_odometry((4, 4, 0), 1.5)
    rig.run(4)
    assert rig.odometry.epoch == path.epoch
    assert rig.off_line_m(path) < 0.3
    assert math.dist(rig.in_world(rig.state.rest), rig.position) < 0.1


def test_a_silent_odometry_lands_the_drone_on_its_path(firmware):
    rig = on_vio(firmware)
    path = rig.cruise()
    rig.source.silent = True
    assert rig.lands_safely()
    assert rig.off_line_m(path) < 0.15
    rig.reach(FlightPhase.NOT_READY)
    assert rig.state.reason == Vio.problem


@pytest.mark.parametrize("runaway_m_s", [1.0, 4.0])
@pytest.mark.parametrize("velocity", [None, (0.0, 0.0, 0.0)])
def test_an_odometry_that_runs_away_is_not_followed(runaway_m_s, velocity):
    rig = on_vio("px4").take_off()
    here, read = rig.position, rig.source.read
    rig.source.read = lambda now: [sample._replace(velocity=velocity) for sample in read(now)]
    rig.source.runaway_m_s = runaway_m_s
    assert rig.lands_safely()
    assert math.dist(rig.position[:2], here[:2]) < 1.0


def test_a_wrong_mounting_is_found_on_the_ground():
    rig = on_vio("px4", odometry={"source": "socket"})
    rig.run(3)
    assert "disagree on which way is up" in rig.state.reason


def test_a_restarted_bridge_begins_a_new_epoch_and_the_drone_flies_on(firmware):
    rig = on_vio(firmware)
    path = rig.cruise()
    rig.bridge = None
    rig.run(1)
    rig.start_bridge()
    rig.run(3)
    assert rig.odometry.epoch > path.epoch
    assert rig.off_line_m(path) < 0.2
    onward = rig.go((0, 2, 0), 3)
    rig.run(4.5)
    assert rig.from_end_m(onward) < 0.1
