"""Puts a drone's configuration and the units where systemd looks for them."""

import os
import stat
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from lampyrid.drivers.led.sysfs import PATTERN_MODULE
from lampyrid.errors import InputError, NoResultError
from lampyrid.formats.calibration import read_calibration
from lampyrid.formats.text import read_bytes
from lampyrid.formats.toml import load_settings
from lampyrid.runtime.config.drone import INSTALLED, DroneConfig, load_config
from lampyrid.runtime.config.paths import named_paths
from lampyrid.tools.deploy import units
from lampyrid.tools.deploy.doctor.files import check_calibrations, check_key, check_port
from lampyrid.tools.deploy.doctor.finding import Verdict
from lampyrid.tools.deploy.files import PRIVATE, PUBLIC, keep_copy, write_file

MAX_COPY_BYTES = 100_000_000
"""Each file is held in memory until all have been checked."""

UNIT_FOLDER = Path("/etc/systemd/system")
_DROP_INS = "lampyrid-.service.d"
_SYSUSERS = Path("/etc/sysusers.d/lampyrid.conf")
_TMPFILES = Path("/etc/tmpfiles.d/lampyrid.conf")
_MODULES = Path("/etc/modules-load.d/lampyrid.conf")
_RULES = Path("/etc/udev/rules.d/70-lampyrid.rules")
_WRITTEN_KEYS = ("run_dir", "state_dir", "recorder.folder")
_MADE_BY_SYSTEMD = (Path("/run/lampyrid"), Path("/var/lib/lampyrid"))
_HIDDEN_FROM_SERVICES = (Path("/tmp"), Path("/var/tmp"))

ACTIVATION = (
    ("systemd-sysusers", str(_SYSUSERS)),
    ("systemd-tmpfiles", "--create", str(_TMPFILES)),
    ("systemctl", "daemon-reload"),
    ("udevadm", "control", "--reload"),
    ("udevadm", "trigger", *(f"--subsystem-match={kind}" for kind in ("gpio", "leds", "pwm"))),
)


@dataclass(frozen=True)
class File:
    """`path` is as the drone will see it. `is_users` marks what may have been edited in place."""

    path: Path
    content: bytes
    mode: int = PUBLIC
    is_users: bool = False


def plan_install(config_file: Path, program: Path, root: Path) -> list[File]:
    """Checks everything and writes nothing."""
    config = load_config(config_file)
    for finding in (check_key(config), *check_calibrations(config), *check_port(config)):
        if finding.verdict is Verdict.FAIL:
            raise InputError(f"{finding.text} {finding.remedy}".strip())
    as_written = load_settings(config_file, DroneConfig)
    paths = named_paths(as_written) | _socket_folders(as_written)
    written = {key: paths.pop(key) for key in list(paths) if _is_written(key)}
    paths |= _lens_files(config, as_written)
    folders = _own_folders(config_file, written, root)
    key_file = INSTALLED.parent / as_written.secret_key_file
    return [
        *dict.fromkeys(_drones_files(config_file, paths)),
        *_units(program),
        File(UNIT_FOLDER / _DROP_INS / "20-folders.conf", _folder_drop_in(folders).encode()),
        File(_TMPFILES, _tmpfiles(key_file, folders).encode()),
        File(_SYSUSERS, (units.FOLDER / "lampyrid.sysusers").read_bytes()),
        File(_MODULES, _modules(config).encode()),
        File(_RULES, (units.FOLDER / _RULES.name).read_bytes()),
    ]


def write_install(files: list[File], root: Path) -> list[Path]:
    """Also has the target start at boot. Returns the copies kept of what was replaced."""
    copies = []
    umask = os.umask(0o022)  # The services' user must be able to enter the new folders.
    try:
        for file in files:
            path = under(root, file.path)
            path.parent.mkdir(parents=True, exist_ok=True)
            if file.is_users and (copy := keep_copy(path, file.content, file.mode)):
                copies.append(copy)
            write_file(path, file.content, file.mode)
        link = under(root, UNIT_FOLDER / "multi-user.target.wants" / units.TARGET)
        link.parent.mkdir(exist_ok=True)
        link.unlink(missing_ok=True)
        link.symlink_to(Path("..") / units.TARGET)
    finally:
        os.umask(umask)
    return copies


def activate() -> None:
    """Makes the running system take in the new files. It starts and stops no service."""
    for command in ACTIVATION:
        try:
            done = subprocess.run(command, capture_output=True, text=True, check=False)
            failure = done.returncode and (done.stderr.strip() or f"status {done.returncode}")
        except OSError as error:
            failure = str(error.strerror)
        if failure:
            raise NoResultError(
                f"The files are in place, but `{' '.join(command)}` failed: {failure}. "
                "Mend that and install again."
            )


def out_of_reach(program: Path) -> str:
    """Why the services' user could not run `program`; empty if it could."""
    for needed in (program, Path(sys.executable), Path(os.__file__), Path(__file__)):
        for path in (needed.absolute(), needed.resolve()):
            if hidden := _hidden_in(path):
                return f"{path} is in {hidden}, which the services can't see"
            if closed := _closed_part(path):
                return f"{path} is needed, but {closed} is closed to the user `{units.USER}`"
    return ""


def _closed_part(path: Path) -> Path | None:
    for part in (*reversed(path.parents), path):
        if not part.stat().st_mode & (stat.S_IXOTH if part.is_dir() else stat.S_IROTH):
            return part
    return None


def under(root: Path, path: Path) -> Path:
    return root / path.relative_to("/")


def _is_written(key: str) -> bool:
    return key in _WRITTEN_KEYS or key in ("mapper.source", "odometry.address")


def _lens_files(config: DroneConfig, as_written: DroneConfig) -> dict[str, str]:
    """The files that a calibration names in its turn, which must go with it."""
    files = {}
    for index, (camera, written) in enumerate(zip(config.camera, as_written.camera, strict=True)):
        if name := read_calibration(Path(camera.calibration), camera.calibration_index).lens_file:
            files[f"camera[{index}].calibration's lens"] = str(
                Path(written.calibration).parent / name
            )
    return files


def _socket_folders(config: DroneConfig) -> dict[str, str]:
    """The folders in which services bind sockets for other programs."""
    addresses = {"mapper.source": config.mapper.source or ""}
    if config.odometry.source == "socket":
        addresses["odometry.address"] = config.odometry.address
    return {
        key: str(Path(address.removeprefix("ipc://")).parent)
        for key, address in addresses.items()
        if address.startswith("ipc://") and not address.startswith("ipc://@")
    }


def _hidden_in(path: Path) -> Path | None:
    return next((folder for folder in _HIDDEN_FROM_SERVICES if path.is_relative_to(folder)), None)


def _own_folders(config_file: Path, written: dict[str, str], root: Path) -> list[Path]:
    """The folders to make for the services, besides those that systemd makes."""
    record = under(root, _TMPFILES)
    earlier = record.read_text() if record.exists() else ""
    folders: list[Path] = []
    for key, text in written.items():
        folder, problem = Path(os.path.normpath(text)), f"{config_file}: `{key}` names {text}"
        if not folder.is_absolute() or _hidden_in(folder) or not text.isprintable():
            raise InputError(
                f"{problem}, where a service can't write. Give a full path outside /tmp, or one "
                "in /run/lampyrid or /var/lib/lampyrid."
            )
        if folder in (*_MADE_BY_SYSTEMD, *folders):
            continue
        # The folder is given to the services' user, which must not befall /home or /mnt.
        is_ours = _quote(folder) in earlier or any(map(folder.is_relative_to, _MADE_BY_SYSTEMD))
        is_top = len(folder.parts) <= 2
        if is_top or (not is_ours and any(under(root, folder).glob("*"))):
            raise InputError(
                f"{problem}, which is not Lampyrid's alone. Give a folder of its own, such as "
                f"{folder / 'lampyrid'}."
            )
        folders.append(folder)
    return folders


def _drones_files(config_file: Path, paths: dict[str, str]) -> Iterator[File]:
    """The configuration goes last, so that it never names a file that is not there yet."""
    for key, text in paths.items():
        path, problem = Path(os.path.normpath(text)), f"{config_file}: `{key}` is {text}"
        if text.startswith("~") or ".." in Path(text).parts or _hidden_in(path):
            raise InputError(f"{problem}, which a service won't find. Move it beside this file.")
        if path.is_absolute():
            # The key is given to the services' user, and devices are reached through groups.
            if path.is_file() and (
                closed := _closed_part(path.parent if key == "secret_key_file" else path)
            ):
                raise InputError(
                    f"{problem}, but {closed} is closed to the user `{units.USER}`. "
                    "Move it beside this file."
                )
            continue
        source = config_file.parent / path
        if not source.is_file():
            raise InputError(f"{problem}, which is no file in that folder. Give its full path.")
        mode = PRIVATE if key == "secret_key_file" else PUBLIC
        yield File(INSTALLED.parent / path, read_bytes(source, MAX_COPY_BYTES), mode, is_users=True)
    yield File(INSTALLED, config_file.read_bytes(), is_users=True)


def _units(program: Path) -> Iterator[File]:
    if not str(program).isprintable() or set(str(program)) & set("\"'\\$"):
        raise InputError(f"systemd can't run {program}. Install Lampyrid under a plainer path.")
    for pattern in ("*.service", "*.target", f"{_DROP_INS}/*.conf"):
        for path in sorted(units.FOLDER.glob(pattern)):
            text = path.read_text().replace(f"={units.PROGRAM} ", f"={_quote(program)} ")
            yield File(UNIT_FOLDER / path.relative_to(units.FOLDER), text.encode())


def _modules(config: DroneConfig) -> str:
    needed = f"{PATTERN_MODULE}\n" if config.led.driver == "kernel" else ""
    return f"# The kernel modules that the LED of {INSTALLED} needs.\n{needed}"


def _folder_drop_in(folders: list[Path]) -> str:
    # With the dash, a missing disk keeps no service from starting.
    lines = [f"ReadWritePaths={_quote(f'-{folder}')}\n" for folder in folders]
    return "".join([f"# The other folders that {INSTALLED} names.\n[Service]\n", *lines])


def _tmpfiles(key_file: Path, folders: list[Path]) -> str:
    owner = f"{units.USER} {units.USER}"
    lines = [f"d {_quote(folder)} 0770 {owner}\n" for folder in folders]
    return "".join([f"z {_quote(key_file)} 0600 {owner}\n", *lines])


def _quote(path: Path | str) -> str:
    escaped = str(path).replace("\\", "\\\\").replace('"', '\\"').replace("%", "%%")
    return f'"{escaped}"'
