"""One drone's configuration file."""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import msgspec

from lampyrid.errors import InputError
from lampyrid.formats.toml import load_settings
from lampyrid.runtime.config.autopilot import AutopilotConfig, FailsafeConfig
from lampyrid.runtime.config.fleet import DroneId, FleetConfig
from lampyrid.runtime.config.mapper import MapperConfig
from lampyrid.runtime.config.mission import MissionConfig
from lampyrid.runtime.config.odometry import OdometryConfig
from lampyrid.runtime.config.paths import FilePath, resolve_paths
from lampyrid.runtime.config.recorder import RecorderConfig
from lampyrid.runtime.config.vision import BlinkConfig, CameraConfig, LedConfig
from lampyrid.settings import Settings
from lampyrid.settings.localization import EstimatorSettings
from lampyrid.settings.planning import PlannerSettings
from lampyrid.vision.blink import pattern_for

FILE_NAME = "drone.toml"
INSTALLED = Path("/etc/lampyrid") / FILE_NAME


class DroneConfig(Settings, frozen=True, kw_only=True):
    version: Literal[1] = 1
    """Of the file's format."""
    id: DroneId
    """Which of the fleet's drones this is."""
    fleet: FleetConfig
    secret_key_file: FilePath = "secret.key"
    """Holds the secret half of this drone's key."""
    run_dir: FilePath = "/run/lampyrid"
    """For the local bus's sockets."""
    state_dir: FilePath = "/var/lib/lampyrid"
    """For what must outlast a reboot."""
    camera: tuple[CameraConfig, ...] = ()
    led: LedConfig = msgspec.field(default_factory=LedConfig)
    blink: BlinkConfig = msgspec.field(default_factory=BlinkConfig)
    autopilot: AutopilotConfig = msgspec.field(default_factory=AutopilotConfig)
    failsafe: FailsafeConfig = msgspec.field(default_factory=FailsafeConfig)
    odometry: OdometryConfig = msgspec.field(default_factory=OdometryConfig)
    mapper: MapperConfig = msgspec.field(default_factory=MapperConfig)
    mission: MissionConfig = msgspec.field(default_factory=MissionConfig)
    estimator: EstimatorSettings = msgspec.field(default_factory=EstimatorSettings)
    planner: PlannerSettings = msgspec.field(default_factory=PlannerSettings)
    recorder: RecorderConfig = msgspec.field(default_factory=RecorderConfig)

    def __post_init__(self) -> None:
        if self.id not in self.fleet.ids:
            raise InputError(f"no `[[fleet.drone]]` has this drone's id, {self.id}. Add one")
        for drone in self.fleet.ids:
            pattern_for(drone, self.blink.scheme, self.blink.frame_rate_hz)
        weave_top_m = self.mission.takeoff_height_m + self.mission.weave_height_m
        if self.failsafe.geofence_height_m < weave_top_m:
            raise InputError(
                f"`failsafe.geofence_height_m` is below the {weave_top_m:g} m of the launch weave. "
                "Raise it, or lower `mission.takeoff_height_m`"
            )
        for index, camera in enumerate(self.camera):
            if camera.frame_rate_hz < self.blink.frame_rate_hz:
                raise InputError(
                    f"`camera[{index}].frame_rate_hz` is {camera.frame_rate_hz:g}, too slow for "
                    f"the LEDs. Lower `blink.frame_rate_hz` to {camera.frame_rate_hz:g}, on every "
                    "drone"
                )
            if camera.exposure_ms > 1000 / camera.frame_rate_hz:
                raise InputError(
                    f"`camera[{index}].exposure_ms` is {camera.exposure_ms:g}, longer than a "
                    "frame. Give it in milliseconds"
                )

    @property
    def log_folder(self) -> Path:
        return Path(self.recorder.folder or Path(self.state_dir, "logs"))


def load_config(path: Path, overrides: Sequence[str] = ()) -> DroneConfig:
    return resolve_paths(load_settings(path, DroneConfig, overrides), path.parent)
