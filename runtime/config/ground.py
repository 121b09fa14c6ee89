"""The ground station's configuration file."""

from pathlib import Path
from typing import Literal

from lampyrid.formats.toml import load_settings
from lampyrid.runtime.config.fleet import FleetConfig
from lampyrid.runtime.config.paths import FilePath, resolve_paths
from lampyrid.settings import Settings

FILE_NAME = "ground.toml"


class GroundConfig(Settings, frozen=True, kw_only=True):
    """The defaults lie beside the file, since an operator runs the commands as an ordinary user."""

    version: Literal[1] = 1
    """Of the file's format."""
    id: Literal[0] = 0
    """Always 0, so that a drone's file is never taken for this one."""
    fleet: FleetConfig
    secret_key_file: FilePath = "secret.key"
    """Holds the secret half of the ground station's key."""
    run_dir: FilePath = "run"
    """Where the commands and the console find the link that they share."""
    state_dir: FilePath = "state"
    """For the vote, which must outlast a reboot."""


def load_ground_config(path: Path) -> GroundConfig:
    return resolve_paths(load_settings(path, GroundConfig), path.parent)
