import re
import stat
import tomllib

import pytest

from lampyrid.errors import InputError
from lampyrid.runtime.config.drone import load_config
from lampyrid.runtime.config.ground import load_ground_config
from lampyrid.tools.deploy.doctor.files import check_key
from lampyrid.tools.deploy.doctor.finding import Verdict
from lampyrid.tools.deploy.fleet import draft_fleet, parse_addresses, write_machine
from tests.tools.deploy.conftest import edit, make_fleet

ADDRESSES = ("--ground", "127.0.0.10", "--drone", "127.0.0.11", "--drone", "5=127.0.0.12:7000")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_each_machine_gets_the_same_fleet_and_a_private_key_of_its_own(lampyrid, tmp_path):
    assert lampyrid("init", tmp_path, *ADDRESSES).returncode == 0
    configs = [load_config(tmp_path / f"drone-{drone}/drone.toml") for drone in (1, 5)]
    configs.append(load_ground_config(tmp_path / "ground/ground.toml"))
    assert [config.id for config in configs] == [1, 5, 0]
    assert len({config.fleet for config in configs}) == 1
    addresses = {node: it.address for node, it in configs[0].fleet.nodes.items()}
    assert addresses == {0: "127.0.0.10:7600", 1: "127.0.0.11:7600", 5: "127.0.0.12:7000"}
    assert {check_key(config).verdict for config in configs} == {Verdict.OK}
    for key in tmp_path.glob("*/secret.key"):
        assert stat.S_IMODE(key.stat().st_mode) == 0o600
        holders = [
            path for path, data in contents(tmp_path).items() if key.read_bytes()[:40] in data
        ]
        assert holders == [key]

    before, again = contents(tmp_path), lampyrid("init", tmp_path, *ADDRESSES)
    assert again.returncode == 2
    assert "already holds a fleet" in again.stderr
    assert lampyrid("init", tmp_path, *ADDRESSES, "--update").returncode == 0
    assert contents(tmp_path) == before


def test_the_commented_settings_are_valid_and_show_the_true_defaults(tmp_path):
    path = make_fleet(tmp_path)
    plain = load_config(path)
    path.write_text(re.sub(r"(?m)^# (\w+ = |\[\[)", r"\1", path.read_text()))
    filled = load_config(path)
    assert filled.camera[0].calibration == str(path.with_name("front.yaml"))
    assert filled.led.line == 18
    for table in ("blink", "failsafe", "mission", "planner"):
        assert getattr(filled, table) == getattr(plain, table)


def test_an_update_keeps_keys_settings_and_comments(tmp_path):
    first = make_fleet(tmp_path, "fleet.ground.votes=true")
    edit(first, "baud = 921600", "baud = 460800  # The long cable.")
    first.write_bytes(first.read_text().replace("\n", "\r\n").encode("utf-16"))
    before, saved = load_config(first), first.read_bytes()
    addresses = parse_addresses("127.0.0.1", ["127.0.0.2", "3=127.0.0.3"])
    machines = draft_fleet(tmp_path, addresses, first, ["mission.takeoff_height_m=3"])
    copies = [write_machine(machine) for machine in machines]
    assert copies[1].read_bytes() == saved
    assert [machine.is_new for machine in machines] == [False, False, True]
    for machine in machines[1:]:
        config = load_config(machine.config_file)
        assert (config.autopilot.baud, config.mission.takeoff_height_m) == (460800, 3)
        assert config.fleet.voters == (0, 1, 3)
        assert config.fleet.nodes[1].public_key == before.fleet.nodes[1].public_key
        assert check_key(config).verdict is Verdict.OK
        assert "# The long cable." in machine.text


def test_a_table_added_below_the_fleet_outlives_an_update(tmp_path):
    path = make_fleet(tmp_path)
    path.write_text(f"{path.read_text()}\n[planner]\ncommit_s = 9.0\n")
    machine = draft_fleet(tmp_path, parse_addresses("127.0.0.1", ["127.0.0.2", "127.0.0.3"]), None)[
        1
    ]
    assert tomllib.loads(machine.text)["planner"]["commit_s"] == 9


@pytest.mark.parametrize(
    ("drones", "settings", "words"),
    [
        (["127.0.0.2"], [], "2 to 32 drones"),
        (["2=127.0.0.2", "1=127.0.0.3", "127.0.0.4"], [], "id 2, and so the same blink code"),
        (["127.0.0.2", "127.0.0.2"], [], "the address 127.0.0.2:7600"),
        (["127.0.0.2", "one=127.0.0.3"], [], "whole number"),
        (["127.0.0.2", "0=127.0.0.3"], [], "whole number"),
        (["127.0.0.2", "60=127.0.0.3"], [], "Drone 60 has no blink code"),
        (["127.0.0.2", "drone.local"], [], "IPv4 address"),
        (["127.0.0.2", "127.0.0.3:99999"], [], "host:port"),
        (["127.0.0.2", "127.0.0.3"], ["autopilot.buad=1"], "Did you mean `baud`"),
        (["127.0.0.2", "127.0.0.3"], ["id=2"], "sets that itself"),
        (["127.0.0.2", "127.0.0.3"], ["secret_key_file=other.key"], "sets that itself"),
        (["127.0.0.2", "127.0.0.3"], ["autopilot.baud.x=1"], "names no setting"),
    ],
)
def test_a_bad_fleet_is_refused_before_anything_is_written(tmp_path, drones, settings, words):
    with pytest.raises(InputError, match=words):
        draft_fleet(tmp_path, parse_addresses("127.0.0.1", drones), None, settings)
    assert not contents(tmp_path)
