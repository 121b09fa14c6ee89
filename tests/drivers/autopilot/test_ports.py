"""Flights in virtual time through the real ports, and ports that can't be used."""

import os
import select
import socket
from contextlib import closing

import pytest

from lampyrid.drivers.autopilot.ports import open_port
from lampyrid.errors import InputError
from lampyrid.runtime.messages.flight import Action, FlightPhase
from lampyrid.tools.sim.autopilot.line import Terminal


def free_udp_port():
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def connect(rig, name):
    """Virtual time waits for the kernel to hand over what the autopilot has sent."""
    rig.port = open_port(name, 921_600)
    rig.start_flight()
    end = rig.sim.line.end
    give = end.give

    def give_and_wait(data):
        give(data)
        if descriptors := rig.port.descriptors():
            select.select(descriptors, [], [], 10)

    end.give = give_and_wait


def test_a_flight_over_udp_while_another_program_talks_to_the_same_port(rig):
    port = free_udp_port()
    rig.sim.open_udp(port)
    connect(rig, f"udp://127.0.0.1:{port}")
    with closing(rig.sim), closing(rig.port), socket.socket(type=socket.SOCK_DGRAM) as other:
        rig.chatter = lambda: other.sendto(b"hello", ("127.0.0.1", port)) and []
        path = rig.cruise()
        rig.until(lambda: rig.now > path.end + 1)
        assert rig.from_end_m(path) < 0.1
        rig.tell(action=Action.LAND)
        assert rig.lands_safely()


def test_a_usb_device_that_vanishes_and_returns(rig, tmp_path):
    device = tmp_path / "by-id"
    terminal = rig.sim.open_terminal()
    connect(rig, str(device))
    with closing(rig.sim), closing(rig.port):
        rig.run(1)
        assert f"can't use {device}: No such file" in rig.state.reason
        device.symlink_to(terminal)
        rig.reach(FlightPhase.READY)
        device.unlink()
        rig.sim.close()
        rig.run(2)
        assert rig.state.phase is FlightPhase.NOT_READY
        device.symlink_to(rig.sim.open_terminal())
        rig.reach(FlightPhase.READY, 300)


def test_a_serial_port_in_use_is_left_alone():
    terminal = Terminal()
    first, second = (open_port(str(terminal.path), 115_200) for _ in range(2))
    first.read(0), second.read(0)
    first.close(), terminal.release()
    assert first.problem == ""
    assert "another program has locked it" in second.problem


def test_a_file_that_is_no_terminal_is_reported(tmp_path):
    (tmp_path / "notes").write_text("text")
    port = open_port(str(tmp_path / "notes"), 115_200)
    assert port.read(0) == b""
    assert "can't use" in port.problem


@pytest.mark.parametrize(
    "name", ["udp://127.0.0.1", "udp://127.0.0.1:99999", "udp:127.0.0.1:14550", "tcp://127.0.0.1:1"]
)
def test_a_port_name_that_cannot_work_is_refused(name):
    with pytest.raises(InputError, match="udp://"):
        open_port(name, 115_200)


def test_one_read_takes_a_whole_backlog():
    master, slave = os.openpty()
    os.set_blocking(master, False)
    with closing(open_port(os.ttyname(slave), 921_600)) as port:
        port.read(0.0)
        written = os.write(master, bytes(12_000))
        assert written > 4096
        assert len(port.read(1.0)) == written
    os.close(master)
    os.close(slave)
