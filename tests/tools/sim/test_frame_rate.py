import pytest

from lampyrid.tools.sim import fleet_setup
from lampyrid.tools.sim.scenario import load_scenario
from lampyrid.tools.sim.virtual.swarm import VirtualSwarm


@pytest.mark.parametrize(("camera_hz", "blink_hz"), [(30, 30), (90, 60)])
def test_the_leds_are_slowed_to_suit_the_rendered_cameras(camera_hz, blink_hz):
    scenario = load_scenario("demo", [f"bearings.frame_rate_hz={camera_hz}"])
    config = fleet_setup.configure(scenario, fleet_setup.placeholder_fleet(scenario.swarm), 1)
    assert config.blink.frame_rate_hz == blink_hz
    tables = VirtualSwarm(scenario, 1).flight.world.optics.tables(1)
    assert [camera["frame_rate_hz"] for camera in tables["camera"]] == [camera_hz] * 2
