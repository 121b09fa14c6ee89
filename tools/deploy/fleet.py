"""A fleet's folder: for each machine, a folder with its configuration and its secret key."""

import ipaddress
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import tomlkit
import zmq

import lampyrid.configs
from lampyrid.errors import InputError
from lampyrid.formats.toml import apply_override, convert_settings, read_source, read_tables
from lampyrid.runtime.config import drone, ground
from lampyrid.runtime.config.fleet import GROUND, MAX_DRONES
from lampyrid.runtime.radio import read_secret_key
from lampyrid.tools.deploy.files import PRIVATE, keep_copy, write_file

DEFAULT_PORT = 7600
"""Of each machine's link. It needs no privilege."""
TEMPLATES = Path(lampyrid.configs.__file__).parent

_OWN_KEYS = ("id", "version", "secret_key_file")


@dataclass(frozen=True)
class Machine:
    """One machine's files as they are to be. `is_new` says that its key has just been made."""

    config_file: Path
    text: str
    key_file: Path
    secret_key: str
    is_new: bool


def config_file(folder: Path, node: int) -> Path:
    if node == GROUND:
        return folder / "ground" / ground.FILE_NAME
    return folder / f"drone-{node}" / drone.FILE_NAME


def parse_addresses(ground_address: str, drones: Sequence[str]) -> dict[int, str]:
    """Each drone is `ADDRESS` or `ID=ADDRESS`. With no id, it follows the one before."""
    if not 2 <= len(drones) <= MAX_DRONES:
        raise InputError(f"A fleet has 2 to {MAX_DRONES} drones. Give --drone once for each.")
    addresses, node = {GROUND: _address("--ground", ground_address)}, 0
    for text in drones:
        given, _, address = (part.strip() for part in text.rpartition("="))
        if given and not (given.isdecimal() and len(given) < 4 and int(given) > 0):
            raise InputError(f"--drone {text}: the id must be a whole number from 1.")
        node = int(given) if given else node + 1
        if node in addresses:
            raise InputError(
                f"Two drones have the id {node}, and so the same blink code. Give each its own."
            )
        addresses[node] = _address("--drone", address)
    return addresses


def _address(option: str, text: str) -> str:
    host, _, port = text.strip().partition(":")
    try:
        address = ipaddress.IPv4Address(host)
    except ValueError:
        address = None
    if address is None or address.is_unspecified or address.is_multicast:
        raise InputError(
            f"{option} {text}: give the machine's own IPv4 address, as in 192.168.8.11 or "
            f"192.168.8.11:{DEFAULT_PORT}."
        )
    return f"{address}:{port or DEFAULT_PORT}"


def draft_fleet(
    folder: Path, addresses: Mapping[int, str], like: Path | None, overrides: Sequence[str] = ()
) -> list[Machine]:
    """Checks everything and writes nothing. A machine that exists keeps its key and settings."""
    if owned := [text for text in overrides if text.partition("=")[0].strip() in _OWN_KEYS]:
        raise InputError(f"--set {owned[0]}: `init` sets that itself. Leave it out.")
    documents, key_files, secrets = {}, {}, {}
    for node in addresses:
        path = config_file(folder, node)
        template = like if like and node != GROUND else TEMPLATES / path.name
        documents[node] = _read_document(path if path.exists() else template)
        if not path.exists():
            documents[node].pop("secret_key_file", None)
        key_files[node] = path.parent / str(documents[node].get("secret_key_file", "secret.key"))
        has_key = path.exists() or key_files[node].exists()
        secrets[node] = read_secret_key(key_files[node]) if has_key else _new_key()
    fleet = _fleet_tables(addresses, secrets, documents[GROUND])
    own = [text for text in overrides if not text.lstrip().startswith("fleet.")]
    for override in overrides:
        if override not in own:
            apply_override(fleet, override)
    machines = []
    for node, document in documents.items():
        document["id"] = node
        document.pop("fleet", None)
        for override in own if node != GROUND else ():
            apply_override(document, override)
        text = f"{document.as_string().rstrip()}\n\n{fleet.as_string()}"
        path, kind = config_file(folder, node), drone.DroneConfig if node else ground.GroundConfig
        convert_settings(tomllib.loads(text), kind, str(path))
        is_new = not key_files[node].exists()
        machines.append(Machine(path, text, key_files[node], secrets[node], is_new))
    return machines


def write_machine(machine: Machine) -> Path | None:
    """Returns where the earlier configuration was kept, if there was another."""
    machine.config_file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    if machine.is_new:
        write_file(machine.key_file, f"{machine.secret_key}\n".encode(), PRIVATE)
    copy = keep_copy(machine.config_file, machine.text.encode())
    write_file(machine.config_file, machine.text.encode())
    return copy


def _new_key() -> str:
    return zmq.curve_keypair()[1].decode()


def _read_document(path: Path) -> tomlkit.TOMLDocument:
    read_tables(path)  # For its better account of a mistake.
    return tomlkit.parse(read_source(path))


def _fleet_tables(
    addresses: Mapping[int, str], secrets: Mapping[int, str], earlier: tomlkit.TOMLDocument
) -> tomlkit.TOMLDocument:
    def place(node: int) -> dict[str, object]:
        public_key = zmq.curve_public(secrets[node].encode()).decode()
        return {"address": addresses[node], "public_key": public_key}

    station = tomlkit.table()
    station.comment("The fleet is the same in every file: change it with `init --update`.")
    station.update(place(GROUND))
    try:
        station["votes"] = earlier.unwrap()["fleet"]["ground"]["votes"]
    except (KeyError, TypeError):
        station["votes"] = False
    drones = [{"id": node} | place(node) for node in sorted(addresses) if node != GROUND]
    return tomlkit.parse(tomlkit.dumps({"fleet": {"ground": station, "drone": drones}}))
