"""Checks that the files of a fleet's folder agree, which no single drone can."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import msgspec

from lampyrid.errors import InputError
from lampyrid.runtime.config import drone, ground
from lampyrid.runtime.config.drone import DroneConfig, load_config
from lampyrid.runtime.config.ground import GroundConfig, load_ground_config
from lampyrid.tools.deploy.doctor.files import check_calibrations, check_equipment, check_key
from lampyrid.tools.deploy.doctor.finding import Finding, Verdict, fail, ok, warn

_OF_THE_HOST = ("mission", "planner", "estimator")


def check_fleet(folder: Path) -> Iterator[Finding]:
    drone_files = sorted(folder.glob(f"*/{drone.FILE_NAME}"))
    ground_files = sorted(folder.glob(f"*/{ground.FILE_NAME}"))
    if not drone_files:
        raise InputError(
            f"{folder} holds no {drone.FILE_NAME}. Give a folder from `lampyrid init`."
        )
    machines: dict[str, DroneConfig | GroundConfig] = {}
    for path in (*ground_files, *drone_files):
        name = path.parent.name
        try:
            config = load_config(path) if path in drone_files else load_ground_config(path)
        except InputError as error:
            yield fail(name, str(error), "")
            continue
        machines[name], findings = config, [check_key(config)]
        if isinstance(config, DroneConfig):
            findings += [*check_equipment(config), *check_calibrations(config)]
        faults = [it for it in findings if it.verdict is not Verdict.OK]
        yield from (replace(it, subject=f"{name} {it.subject}") for it in faults)
        if not faults:
            yield ok(name, "Its files are in order")
    if len(machines) == len(drone_files) + len(ground_files):
        yield from list(_disagreements(machines)) or [ok("fleet", "The machines agree")]
    else:
        yield Finding("fleet", Verdict.UNKNOWN, "The machines are compared once every file loads.")


def _disagreements(machines: Mapping[str, DroneConfig | GroundConfig]) -> Iterator[Finding]:
    drones = {name: it for name, it in machines.items() if isinstance(it, DroneConfig)}
    names: dict[int, str] = {}
    for name, config in machines.items():
        if (first := names.setdefault(config.id, name)) != name:
            text = f"{first} and {name} both have the id {config.id}, and so the same blink code"
            yield fail("fleet", text, "Give each its own")
    if difference := _difference(machines, "fleet"):
        yield fail("fleet", difference, "Run `lampyrid init --update`")
    elif absent := next(iter(machines.values())).fleet.nodes.keys() - names.keys():
        yield warn("fleet", f"No folder here is machine {min(absent)}'s", "Check that one as well")
    if difference := _difference(drones, "blink"):
        yield fail("fleet", difference, "Make them the same, or the drones mistake each other")
    for table in _OF_THE_HOST:
        if difference := _difference(drones, table):
            yield warn("fleet", difference, "Make them the same: only the host's counts")
    if not any(it.mapper.source or it.mission.open_air for it in drones.values()):
        remedy = "Set `mapper.source`, or `mission.open_air` where there are no obstacles"
        yield fail("fleet", "No drone has a range sensor", remedy)


def _difference(machines: Mapping[str, DroneConfig | GroundConfig], table: str) -> str:
    """The first key of `table` on which two machines differ."""
    (first, expected), *others = (
        (name, dict(_flatten(msgspec.to_builtins(getattr(config, table)), table)))
        for name, config in machines.items()
    )
    for name, values in others:
        for key in expected | values:
            here, there = expected.get(key, "missing"), values.get(key, "missing")
            if here != there:
                return f"`{key}` is {here} on {first}, but {there} on {name}"
    return ""


def _flatten(value: Any, key: str) -> Iterator[tuple[str, object]]:
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from _flatten(inner, f"{key}.{name}")
    elif isinstance(value, tuple) and value and isinstance(value[0], dict):
        for entry in value:
            yield from _flatten(entry, f"{key}[id {entry['id']}]")
    else:
        yield key, "not set" if value is None else value
