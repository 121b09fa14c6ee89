"""The two services as real processes on a pseudo-terminal, killed in flight."""

import math
import subprocess
import time
from contextlib import ExitStack, closing

import pytest
import tomli_w
import zmq

from lampyrid.runtime.bus import Publisher, Subscriber
from lampyrid.runtime.messages.flight import Action, FlightPhase, FlightState, Order, Path
from lampyrid.runtime.messages.odometry import Odometry
from lampyrid.runtime.service import Every
from lampyrid.runtime.topics import LINK
from lampyrid.tools.sim.autopilot import ORIGIN, SimulatedAutopilot
from tests.conftest import COMMAND
from tests.services.flight.rig import straight


def write_config(folder, port):
    def node(number):
        return {"address": f"127.0.0.1:{number + 1}", "public_key": zmq.curve_keypair()[0].decode()}

    tables = {
        "id": 1,
        "run_dir": ".",
        "fleet": {"ground": node(0), "drone": [node(n) | {"id": n} for n in (1, 2)]},
        "autopilot": {"port": str(port), "origin": ORIGIN},
    }
    (folder / "drone.toml").write_text(tomli_w.dumps(tables))
    return folder / "drone.toml"


class Drone:
    """The test stands in for the link."""

    def __init__(self, firmware, folder, stack):
        self.sim = stack.enter_context(closing(SimulatedAutopilot(firmware)))
        self.order = Order(1, Action.WAIT)
        self.heard = {FlightState: FlightState(FlightPhase.NOT_READY)}
        self._config = write_config(folder, self.sim.open_terminal())
        self._outbox = stack.enter_context(closing(Publisher(folder, LINK)))
        self._inbox = stack.enter_context(
            closing(Subscriber(folder, LINK, [FlightState, Odometry]))
        )
        self._order_due = Every(0.1)
        self._processes = {}
        stack.callback(lambda: [self.kill(name) for name in list(self._processes)])

    @property
    def state(self):
        return self.heard[FlightState]

    def start(self, name):
        self._processes[name] = subprocess.Popen([COMMAND, "run", name, "--config", self._config])

    def kill(self, name):
        process = self._processes.pop(name)
        process.kill()
        process.wait()

    def until(self, condition):
        deadline = time.monotonic() + 90
        while not condition():
            now = time.monotonic()
            assert now < deadline, self.state
            assert all(process.poll() is None for process in self._processes.values())
            self.sim.step(now)
            while (message := self._inbox.receive()) is not None:
                self.heard[type(message)] = message
            if self._order_due.due(now):
                self._outbox.publish(now, self.order)
            time.sleep(0.01)

    def wait(self, duration_s):
        end = time.monotonic() + duration_s
        self.until(lambda: time.monotonic() > end)


@pytest.mark.parametrize(("firmware", "victim"), [("arducopter", "flight"), ("px4", "odometry")])
def test_a_killed_service_ends_in_recovery_or_a_safe_landing(firmware, victim, tmp_path_factory):
    with ExitStack() as stack:
        drone = Drone(firmware, tmp_path_factory.mktemp("run"), stack)
        drone.start("flight"), drone.start("odometry")
        drone.until(lambda: drone.state.phase is FlightPhase.READY)
        drone.order = Order(1, Action.FLY, 1, 1.0)
        drone.until(lambda: drone.state.phase is FlightPhase.FLYING)
        line, epoch = straight(drone.state.rest, (3, 0, 0), 3), drone.heard[Odometry].epoch
        path = Path.of(line, plan=1, epoch=epoch, start=time.monotonic() + 0.3)
        drone.order = Order(1, Action.FLY, 1, 1.0, path)
        drone.until(lambda: math.hypot(*drone.sim.velocity) > 1)
        here = drone.sim.pose.translation
        drone.kill(victim)
        drone.order = Order(1, Action.FLY)
        drone.wait(1)
        drone.heard[FlightState] = FlightState(FlightPhase.NOT_READY)
        drone.start(victim)
        drone.until(
            lambda: (
                not drone.sim.armed
                or (
                    drone.state.phase is FlightPhase.FLYING and "failsafe" not in drone.state.reason
                )
            )
        )
        drone.order = Order(1, Action.LAND)
        drone.until(lambda: not drone.sim.armed)
        assert drone.sim.landed
        assert not drone.sim.crashed
        assert math.dist(drone.sim.pose.translation[:2], here[:2]) < 2.5


@pytest.mark.parametrize(
    ("service", "setting", "advice"),
    [
        ("flight", "autopilot.baud=9600", "raise autopilot.baud"),
        ("flight", "autopilot.origin=[0,0,0]", "all zeros"),
        ("odometry", 'odometry.source="tum"', "needs `file`"),
    ],
)
def test_a_bad_setting_exits_with_advice(lampyrid, tmp_path_factory, service, setting, advice):
    folder = tmp_path_factory.mktemp("run")
    config = write_config(folder, folder / "absent")
    result = lampyrid("run", service, "--config", config, "--set", setting)
    assert result.returncode == 2
    assert advice in " ".join(result.stderr.split())
    assert "Traceback" not in result.stderr
