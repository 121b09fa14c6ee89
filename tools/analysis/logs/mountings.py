"""What each drone's file said of its cameras and odometry during a logged flight."""

import msgspec

from lampyrid.errors import InputError
from lampyrid.geometry import Vector
from lampyrid.settings.localization import EstimatorSettings
from lampyrid.tools.analysis.logs.flights import FlightLog
from lampyrid.tools.analysis.logs.replay import logged_config


class StatedCamera(msgspec.Struct, frozen=True):
    path: str = ""
    rotation_deg: Vector | None = None
    imu_rotation_deg: Vector | None = None
    latency_ms: float = 0.0


class _StatedOdometry(msgspec.Struct, frozen=True):
    scale: float = 1.0


class DroneFile(msgspec.Struct, frozen=True):
    """The keys that a calibration corrects. Any release's configuration has these, or none."""

    camera: tuple[StatedCamera, ...] = ()
    odometry: _StatedOdometry = _StatedOdometry()


def drone_files(flight: FlightLog) -> dict[int, DroneFile]:
    files = {}
    for boot in flight.clocks:
        try:
            files[boot.drone] = msgspec.json.decode(boot.files[0].origin.config, type=DroneFile)
        except msgspec.DecodeError:
            raise InputError(
                f"The configuration in {boot.files[0].path} is damaged. Copy the log again."
            ) from None
    return files


def estimator_settings(flight: FlightLog) -> EstimatorSettings:
    """Those of the first drone whose log is here."""
    file = next(iter(flight.clocks)).files[0]
    return logged_config(file.origin.config, f"The configuration in {file.path}").estimator
