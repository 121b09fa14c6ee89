"""What a release offered, and what it wrote, still works. Each folder here is one release's."""

import importlib
import shutil
from pathlib import Path

import pytest

from lampyrid.moved import MOVED
from lampyrid.runtime.config.drone import load_config
from lampyrid.runtime.election import Vote
from lampyrid.runtime.radio import read_secret_key
from lampyrid.runtime.vote_file import VoteFile
from lampyrid.tools.ground.operate.config import find_ground
from lampyrid.tools.sim.scenario import load_scenario
from lampyrid.tools.sim.score import score
from lampyrid.tools.sim.virtual.swarm import VirtualSwarm
from tests.released import surface

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/surface.txt"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request):
    return request.param


def recorded(release):
    return (release / "surface.txt").read_text().splitlines()


def test_every_name_argument_flag_key_and_topic_is_still_there(release):
    promised = {fact for fact in recorded(release) if not fact.startswith("module ")}
    assert len(promised) > 1000
    assert sorted(promised - set(surface.facts())) == []


def test_every_module_still_imports(release):
    names = [fact.split()[1] for fact in recorded(release) if fact.startswith("module ")]
    assert len(names) > 300
    for name in names:
        try:
            importlib.import_module(name)
        except ModuleNotFoundError as error:
            if error.name != "gtsam":  # An optional extra.
                raise


def test_an_old_path_gives_the_same_objects_under_their_old_names():
    from lampyrid.planning import minco
    from lampyrid.planning.model.minco import Spline
    from lampyrid.services.host.leader import Leader
    from lampyrid.tools.ground.operate.inbox import CommandInbox

    assert minco.Spline is Spline
    assert importlib.import_module("lampyrid.services.host.office").Office is Leader
    assert __import__("lampyrid.tools.operate", fromlist=["desk"]).desk.Desk is CommandInbox


def test_a_path_that_never_existed_is_not_found():
    assert "tools.operate" in MOVED
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("lampyrid.tools.operate.nothing")


def test_its_fleet_keys_and_vote_open(release, tmp_path):
    fleet = shutil.copytree(release / "fleet", tmp_path / "fleet")
    drone, ground = load_config(fleet / "drone-1/drone.toml"), find_ground(fleet / "ground")
    assert (drone.id, drone.fleet.ids, drone.fleet) == (1, (1, 2), ground.fleet)
    assert len(read_secret_key(Path(drone.secret_key_file))) == 40
    assert VoteFile(fleet / "drone-1").load() == Vote(7, 2)


def test_its_scenario_flies(release):
    scenario = load_scenario(str(release / "scenario.toml"))
    flight = VirtualSwarm(scenario, 1).fly(lambda *_: None)
    assert score(scenario, flight.site.obstacles, flight.record).misses == []


def test_its_logs_export_localize_and_replay(release, command, tmp_path):
    logs = release / "logs"
    assert command("export", logs, "--out", tmp_path / "export")[0] == 0
    assert command("localize", logs, "--out", tmp_path / "poses")[0] == 0
    assert len((tmp_path / "poses/2.tum").read_text().splitlines()) > 50
    status, text = command("replay", logs)
    assert status == 0, text
