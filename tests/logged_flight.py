"""Fixtures: one flight with its logs, and a way to run commands on them."""

import shutil
from types import SimpleNamespace

import pytest
from msgspec.structs import replace
from typer.testing import CliRunner

from lampyrid.errors import InputError, NoResultError
from lampyrid.runtime.config.recorder import RecorderConfig
from lampyrid.tools.cli.main import app
from lampyrid.tools.sim import fleet_setup
from lampyrid.tools.sim.scenario import Fault, load_scenario
from lampyrid.tools.sim.virtual.swarm import VirtualSwarm

FAULTS = (
    Fault("kill", "host", "planner", after_s=(0.5, 0.5), lasts_s=0.3),
    Fault("kill", "host", "estimator", after_s=(2, 2), lasts_s=0.3),
    Fault("kill", "host", after_s=(5, 5)),
)


@pytest.fixture(scope="session")
def flown(tmp_path_factory):
    """A short flight among trees, whose host restarts its solvers and then dies."""
    logs, configure = tmp_path_factory.mktemp("logs"), fleet_setup.configure
    settings = ["bearings.source=geometric", "route.waypoints=[[14.0, 0.0, 2.5]]"]
    scenario = replace(load_scenario("demo", settings), fault=FAULTS)
    with pytest.MonkeyPatch.context() as patch:
        small_files = RecorderConfig(file_mb=0.4)
        patch.setattr(
            fleet_setup, "configure", lambda *it: replace(configure(*it), recorder=small_files)
        )
        flight = VirtualSwarm(scenario, 1, logs).fly(lambda *_: None)
    hosts = list(dict.fromkeys(host for host, _, _ in flight.record.leases))
    (follower,) = {1, 2, 3} - set(hosts)
    return SimpleNamespace(
        logs=logs, flight=flight, first_host=hosts[0], second_host=hosts[1], follower=follower
    )


@pytest.fixture
def copied(flown, tmp_path):
    return shutil.copytree(flown.logs, tmp_path / "logs")


@pytest.fixture(scope="session")
def command():
    """Runs a command in this process, which spares its imports. Gives its status and its text."""

    def run(*arguments):
        result = CliRunner().invoke(app, list(map(str, arguments)))
        if isinstance(result.exception, InputError | NoResultError):
            status = 2 if isinstance(result.exception, InputError) else 3
            return status, f"{result.output}{result.exception}"
        if result.exception and not isinstance(result.exception, SystemExit):
            raise result.exception
        return result.exit_code, result.output

    return run
