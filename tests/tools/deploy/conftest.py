import shutil
import tempfile
from pathlib import Path

import pytest

from lampyrid.tools.deploy.fleet import TEMPLATES, draft_fleet, write_machine
from lampyrid.tools.sim.realtime.swarm import free_addresses

CAMERA = 'camera=[{path="/dev/video-none", calibration="front.yaml", rotation_deg=[0, 0, 0]}]'
LED = ("led.driver=kernel", "led.path=/sys/class/leds/none")


def make_fleet(folder, *settings, drones=2):
    """Its addresses are free ports on loopback. Returns drone 1's file."""
    machines = draft_fleet(folder, free_addresses(range(drones + 1)), None, settings)
    for machine in machines:
        write_machine(machine)
        shutil.copy(
            TEMPLATES / "simulated_fisheye.yaml", machine.config_file.with_name("front.yaml")
        )
    return machines[1].config_file


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new, 1))


@pytest.fixture
def short_path():
    """Short enough to hold sockets."""
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


@pytest.fixture
def drone_file(tmp_path):
    """Of a fleet with nothing left to fill in."""
    return make_fleet(tmp_path / "fleet", CAMERA, *LED, "mission.open_air=true")
