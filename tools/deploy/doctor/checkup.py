"""All the checks of one drone, in the order in which to mend what they find."""

from collections.abc import Iterator
from pathlib import Path

from lampyrid.runtime.config.drone import load_config
from lampyrid.tools.deploy.doctor import computer, files, sensing
from lampyrid.tools.deploy.doctor.autopilot import check_autopilot
from lampyrid.tools.deploy.doctor.finding import Finding
from lampyrid.tools.deploy.doctor.led import LedWatch
from lampyrid.tools.deploy.doctor.network import check_peers
from lampyrid.tools.deploy.doctor.observation import observe


def check_drone(config_file: Path, listen_s: float) -> Iterator[Finding]:
    config = load_config(config_file)
    led = LedWatch(config.led)
    seen = observe(Path(config.run_dir), listen_s, led.glance)
    yield files.check_key(config)
    yield from computer.check_services(seen)
    yield from files.check_equipment(config)
    yield from files.check_calibrations(config)
    yield from sensing.check_cameras(config, seen)
    if config.led.path:
        yield led.finding(running="led" in seen.running)
    yield from check_autopilot(config, seen)
    yield sensing.check_odometry(config, seen)
    yield sensing.check_range_sensor(config, seen)
    yield from check_peers(config, seen)
    yield sensing.check_bearings(config, seen)
    yield from computer.check_clocks(config_file, seen)
    yield from computer.check_disk(config, seen)
