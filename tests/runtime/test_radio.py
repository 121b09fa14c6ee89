"""The real sockets, on loopback."""

import select
import time
from contextlib import ExitStack, closing

import pytest
import zmq
from msgspec.structs import replace

from lampyrid.errors import InputError
from lampyrid.runtime.radio import ZmqRadio, read_secret_key
from lampyrid.runtime.wire import MAX_PACKET_BYTES
from lampyrid.tools.sim import fleet_setup
from lampyrid.tools.sim.realtime.swarm import free_addresses


def wait_for(attempt, radio, timeout_s=20):
    """Repeats `attempt` until `radio` has packets: none is kept for a peer still connecting."""
    deadline = time.monotonic() + timeout_s
    while not (packets := radio.receive()):
        assert time.monotonic() < deadline
        attempt()
        select.select(radio.descriptors(), [], [], 0.02)
    return packets


@pytest.fixture
def fleet():
    return fleet_setup.make_fleet(free_addresses([0, 1, 2]), ground_votes=False)


@pytest.fixture
def tune(fleet):
    config, secrets = fleet
    with ExitStack() as stack:
        yield lambda node, nodes=config.nodes, secret=None: stack.enter_context(
            closing(ZmqRadio(node, nodes, secret or secrets[node]))
        )


def test_a_packet_is_marked_with_the_owner_of_the_key_that_sent_it(tune):
    one, two = tune(1), tune(2)
    assert wait_for(lambda: two.send(1, b"I am drone 7"), one)[0] == (2, b"I am drone 7")


def test_an_unlisted_key_is_turned_away(fleet, tune):
    config, _ = fleet
    public, secret = (key.decode() for key in zmq.curve_keypair())
    one = tune(1)
    stranger = tune(2, config.nodes | {2: replace(config.nodes[2], public_key=public)}, secret)
    with closing(
        stranger._outboxes[1].get_monitor_socket(zmq.EVENT_HANDSHAKE_FAILED_AUTH)
    ) as events:
        stranger._outboxes[1].connect(f"tcp://localhost:{config.nodes[1].address.split(':')[1]}")
        assert events.poll(20_000)
    ground = tune(0)

    def both_send():
        stranger.send(1, b"land")
        ground.send(1, b"hello")

    assert set(wait_for(both_send, one)) == {(0, b"hello")}


def test_a_huge_packet_costs_one_connection_and_no_more(tune):
    one, two = tune(1), tune(2)
    wait_for(lambda: two.send(1, b"before"), one)
    two.send(1, bytes(4 * MAX_PACKET_BYTES))
    heard = set()
    while b"after" not in heard:
        heard |= {packet for _, packet in wait_for(lambda: two.send(1, b"after"), one)}
    assert heard <= {b"before", b"after"}


def test_nothing_is_kept_for_a_peer_that_is_away(tune):
    two = tune(2)
    for _ in range(50):
        two.send(1, b"old")
    assert wait_for(lambda: two.send(1, b"new"), tune(1))[0] == (2, b"new")


def test_another_machines_key_is_refused(fleet, tune):
    with pytest.raises(InputError, match="not that of machine 1"):
        tune(1, secret=fleet[1][2])


def test_a_taken_address_is_named(fleet, tune):
    tune(1)
    with pytest.raises(InputError, match=fleet[0].nodes[1].address):
        tune(1)


def test_a_key_file_may_come_from_a_windows_editor(fleet, tmp_path):
    (tmp_path / "key").write_text(fleet[1][1] + "\r\n", encoding="utf-16")
    assert read_secret_key(tmp_path / "key") == fleet[1][1]
