"""Whole flights with flawed hardware, and the calibration that they give."""

import tomllib

import numpy as np
import pytest
from msgspec.structs import replace
from scipy.spatial.transform import Rotation

from lampyrid.drivers.camera.rig import load_camera
from lampyrid.geometry import Pose
from lampyrid.runtime.messages.estimation import EstimateRequest
from lampyrid.runtime.messages.hardware import STEPS
from lampyrid.services.estimator import EstimatorService
from lampyrid.tools.sim import world
from lampyrid.tools.sim.hardware import TYPICAL, draw_flaws
from lampyrid.tools.sim.optics.scene import BACK_TO_BACK, Optics, stated
from lampyrid.tools.sim.scenario import BearingSource, Fault, MissionConfig, Route, Scenario, Swarm
from lampyrid.tools.sim.score import score
from lampyrid.tools.sim.virtual.swarm import VirtualSwarm

SHORT = Scenario(
    route=Route(((12.0, 0.0, 2.0),), time_limit_s=60),
    bearings=BearingSource("geometric", 0.01),
    mission=MissionConfig(open_air=True),
    hardware=replace(TYPICAL, mount_deg=4.0),
)


def test_a_rendered_camera_has_the_same_flaws_as_a_geometric_one():
    generator = np.random.default_rng(0)
    flaws = draw_flaws(TYPICAL, [1, 2], generator)
    optics = Optics([1, 2], generator, lights=[], dropped_share=0, flaws=flaws, observers=[1])
    target = Pose.from_yaw((2.0, 0.5, 0.3), 1.0)
    optics.leds[2].set(True)
    optics.render(0.0, {1: Pose.identity(), 2: target})
    frame = optics.cameras[1][0].read(0.0)
    rows, columns = np.nonzero(frame.image == frame.image.max())
    camera = load_camera(stated(BACK_TO_BACK, flaws[1])[0][0])
    ((seen,),) = camera.directions([[(columns.mean(), rows.mean())]])
    assert seen == pytest.approx(flaws[1].report(target.apply([flaws[2].led_m]))[0][0], abs=0.005)
    assert frame.time == pytest.approx(flaws[1].delay_s, abs=0.001)


def test_the_calibration_outlives_the_host_and_the_logs_give_it_back(
    command, tmp_path, monkeypatch
):
    starts, handle = [], EstimatorService.handle

    def watched(service, now, message):
        if isinstance(message, EstimateRequest) and message.number == 1:
            starts.append(message)
        return handle(service, now, message)

    monkeypatch.setattr(EstimatorService, "handle", watched)
    scenario = replace(
        SHORT, fault=(Fault("pause", "host", "host", after_s=(3.0, 3.0), lasts_s=4.0),)
    )
    flight = VirtualSwarm(scenario, 1, tmp_path).fly(lambda *_: None)
    summary, flaws = score(scenario, flight.site.obstacles, flight.record), flight.world.flaws
    assert summary.misses == []
    assert (starts[0].calibrations, len(starts[-1].calibrations)) == ((), 3)
    for carried in starts[-1].calibrations:
        assert (
            abs(carried.delay - STEPS * flaws[carried.drone].delay_s)
            < 3 * carried.delay_sigma
            < 1000
        )

    status, text = command("calibrate", tmp_path)
    assert status == 0, text
    lines = tomllib.loads(text.partition("# Drone 1")[2].partition("# Drone 2")[0])["camera"]
    for camera, config, turn in zip(lines, BACK_TO_BACK, flaws[1].camera_turns_rad, strict=True):
        told, corrected = (
            Rotation.from_euler("xyz", it, degrees=True)
            for it in (config.rotation_deg, camera["rotation_deg"])
        )
        assert np.degrees(np.linalg.norm((told * corrected.inv()).as_rotvec() - turn)) < 2
        assert camera["latency_ms"] == pytest.approx(1000 * flaws[1].delay_s, abs=10)


def test_a_swarm_with_a_backward_camera_lands_again_and_names_it(monkeypatch):
    def backward(*arguments):
        flaws = draw_flaws(*arguments)
        flaws[1].camera_turns_rad[:] = 0, 0, np.pi
        return flaws

    monkeypatch.setattr(world, "draw_flaws", backward)
    scenario = replace(SHORT, swarm=Swarm(2), mission=replace(SHORT.mission, localize_timeout_s=13))
    flight = VirtualSwarm(scenario, 1).fly(lambda *_: None)
    summary = score(scenario, flight.site.obstacles, flight.record)
    assert (summary.goal_reached, summary.collisions, summary.landed) == (False, 0, [1, 2])
    assert "Robot 1: camera 1 is turned 1" in summary.refusal
