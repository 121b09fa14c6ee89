"""Finds the configuration file that `--config` means."""

from pathlib import Path

from lampyrid.errors import InputError
from lampyrid.formats.toml import load_settings
from lampyrid.runtime.config.fleet import GROUND
from lampyrid.runtime.config.ground import FILE_NAME, GroundConfig, load_ground_config

_IN_FOLDER = (FILE_NAME, f"ground/{FILE_NAME}", "drone.toml")


def find_file(path: Path) -> Path:
    if path.is_dir():
        for name in _IN_FOLDER:
            if (path / name).is_file():
                return (path / name).resolve()
    elif path.exists():
        return path
    raise InputError(
        f"{path / FILE_NAME if path.is_dir() else path}: no such file. Give --config the ground "
        "station's file from `lampyrid init`, or the --out folder of a simulator that has started."
    )


def is_a_drones(file: Path) -> bool:
    return load_settings(file, dict[str, object]).get("id", GROUND) != GROUND


def find_ground(path: Path) -> GroundConfig:
    file = find_file(path)
    if is_a_drones(file):
        raise InputError(f"{file} is a drone's file. Give --config the ground's, {FILE_NAME}.")
    return load_ground_config(file)
