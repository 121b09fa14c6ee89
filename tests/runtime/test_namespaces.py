"""Real links on a real network: each machine in a network namespace of its own, on one bridge."""

import select
import shutil
import subprocess
import time
from contextlib import ExitStack, closing

import msgspec
import pytest
import tomli_w
import zmq

from lampyrid.runtime.bus import Subscriber
from lampyrid.runtime.messages.link import Leadership, LinkHealth
from lampyrid.runtime.messages.operation import Command
from lampyrid.tools.bench.rigs import namespace
from lampyrid.tools.sim import fleet_setup
from lampyrid.tools.sim.score import host_share
from tests.conftest import COMMAND

DRONES = (1, 2, 3)
PATIENCE_S = 60
ISOLATED = ("unshare", "--user", "--map-root-user", "--net", "--mount")


class Field:
    """All of it lives inside one throwaway namespace, so this machine's network is untouched."""

    def __init__(self, folder, stack):
        self._folder, self._stack = folder, stack
        script = "mount -t tmpfs tmpfs /run && ip link add air up type bridge && echo up && cat"
        holder = self._start([*ISOLATED, "sh", "-c", script], stdin=-1, stdout=-1, stderr=-1)
        if holder.stdout.readline() != b"up\n":
            pytest.skip(f"can't make network namespaces: {holder.stderr.read().decode().strip()}")
        self._inside = [
            "nsenter",
            "-t",
            str(holder.pid),
            "-U",
            "-n",
            "-m",
            "--preserve-credentials",
        ]
        addresses = {node: f"10.7.0.{node + 10}:7000" for node in (0, *DRONES)}
        self.fleet, self.secrets = fleet_setup.make_fleet(addresses, ground_votes=False)
        for node in addresses:
            self.ip(f"netns add n{node}")
            self.ip(f"link add port{node} up master air type veth peer name wifi netns n{node}")
            self.ip(f"-n n{node} address add 10.7.0.{node + 10}/24 dev wifi")
            self.ip(f"-n n{node} link set wifi up")
        self.views, self.commands, self._inboxes = {}, [], {}
        self.leases, self.transports = [], {}
        for drone in DRONES:
            config = self.configure(drone, self.fleet, self.secrets[drone])
            for service in ("link", "host"):
                self._start(self.command(drone, "run", service, "--config", config))
            inbox = Subscriber(config.parent, "test", [Leadership, LinkHealth, Command])
            self._inboxes[drone] = stack.enter_context(closing(inbox))

    def ip(self, words):
        subprocess.run([*self._inside, "ip", *words.split()], check=True)

    def drop(self, nodes, loss, matching=""):
        """Has those machines' kernels drop a share of the IP packets that arrive."""
        if obstacle := namespace.obstacle():
            pytest.skip(f"can't drop packets in the kernel: {obstacle}")
        for node in nodes:
            script = namespace.lossy_interface("wifi", loss, matching)
            there = [*self._inside, "ip", "netns", "exec", f"n{node}"]
            subprocess.run([*there, "sh", "-c", script], check=True)

    def operate(self, fleet, secret, timeout_s, *words):
        config = self.configure(0, fleet, secret)
        command = self.command(0, *words, "--config", config, "--timeout", str(timeout_s))
        return subprocess.run(command, capture_output=True, text=True)

    def command(self, node, *arguments):
        return [*self._inside, "ip", "netns", "exec", f"n{node}", COMMAND, *arguments]

    def configure(self, node, fleet, secret):
        home = self._folder / str(node)
        home.mkdir(exist_ok=True)
        (home / "secret.key").write_text(secret)
        tables = {"id": node, "run_dir": ".", "state_dir": ".", "fleet": msgspec.to_builtins(fleet)}
        (home / "config.toml").write_text(tomli_w.dumps(tables))
        return home / "config.toml"

    def hosts(self, drones):
        return {self.views.get(drone) for drone in drones}

    def wait_until(self, condition):
        deadline = time.monotonic() + PATIENCE_S
        while True:
            for drone, inbox in self._inboxes.items():
                while message := inbox.receive():
                    if isinstance(message, Leadership):
                        self.views[drone] = message.host
                        if message.host == drone:
                            self.leases.append((drone, time.monotonic(), message.until))
                    elif isinstance(message, LinkHealth):
                        self.transports[drone] = message.transports
                    else:
                        self.commands.append(message)
            if condition():
                return
            assert time.monotonic() < deadline, self.views
            select.select(list(self._inboxes.values()), [], [], 0.05)

    def agreed_host(self, drones):
        self.wait_until(lambda: len(self.hosts(drones)) == 1 and self.hosts(drones) <= set(drones))
        return self.views[drones[0]]

    def _start(self, command, **streams):
        process = self._stack.enter_context(subprocess.Popen(command, **streams))
        self._stack.callback(process.kill)
        return process


@pytest.fixture(scope="module")
def field(tmp_path_factory):
    if missing := [tool for tool in ("ip", "nsenter", "unshare") if not shutil.which(tool)]:
        pytest.skip(f"can't make network namespaces without {', '.join(missing)}")
    with ExitStack() as stack:
        yield Field(tmp_path_factory.mktemp("net"), stack)


def test_the_majority_elects_a_new_host_and_the_old_one_rejoins(field):
    old = field.agreed_host(DRONES)
    field.ip(f"link set port{old} nomaster")
    others = [drone for drone in DRONES if drone != old]
    field.agreed_host(others)
    field.wait_until(lambda: field.views[old] is None)
    field.ip(f"link set port{old} master air")
    assert field.agreed_host(DRONES) in DRONES


def test_a_stranger_at_the_grounds_address_can_neither_read_nor_command(field):
    operate = field.operate
    field.agreed_host(DRONES)
    public, secret = (key.decode() for key in zmq.curve_keypair())
    ground = msgspec.structs.replace(field.fleet.ground, public_key=public)
    impostor = msgspec.structs.replace(field.fleet, ground=ground)
    for words in (["status"], ["land"]):
        refused = operate(impostor, secret, 3, *words)
        assert refused.returncode == 3
        assert "on the ground" not in refused.stdout
    field.agreed_host(DRONES)
    assert field.commands == []

    assert "on the ground" in operate(field.fleet, field.secrets[0], PATIENCE_S, "status").stdout
    operate(field.fleet, field.secrets[0], 5, "land")
    field.wait_until(lambda: field.commands)


def test_the_swarm_keeps_its_host_while_the_kernel_drops_three_packets_in_ten(field):
    field.drop(DRONES, 0.3)
    field.agreed_host(DRONES)
    field.leases.clear()
    end = time.monotonic() + 6
    field.wait_until(lambda: time.monotonic() > end)
    field.drop(DRONES, 0)
    assert host_share(field.leases, end) >= 0.95
    assert {field.transports[1][2], field.transports[2][3], field.transports[3][1]} == {"udp"}


def test_a_drone_behind_a_firewall_that_blocks_udp_stays_in_the_swarm_on_tcp(field):
    walled = field.agreed_host(DRONES) % 3 + 1
    other = walled % 3 + 1
    field.drop([walled], 1, "ip protocol udp")
    field.wait_until(lambda: field.transports[walled].get(other) == "tcp")
    field.wait_until(lambda: field.transports[other].get(walled) == "tcp")
    field.agreed_host(DRONES)
    field.drop([walled], 0)
    field.wait_until(lambda: set(field.transports[walled].values()) == {"udp"})
