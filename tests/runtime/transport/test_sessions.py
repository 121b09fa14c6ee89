"""Datagrams are private, count once, and are their sender's. Bad ones stop nothing."""

import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from lampyrid.errors import InputError
from lampyrid.runtime.keys import Keyring
from lampyrid.runtime.messages.handover import Resignation
from lampyrid.runtime.transport import noise, sessions
from lampyrid.runtime.transport.sessions import MAX_DATAGRAM_BYTES, Kind, Sessions
from lampyrid.tools.sim.fleet_setup import placeholder_fleet, placeholder_secret
from lampyrid.tools.sim.scenario import Swarm
from tests.runtime.transport.rig import FLEET, Pair

WORDS = Resignation(1, "words for drone 2 alone")


def inject(pair, datagrams):
    """Returns what drone 2 sent in answer."""
    before = len(pair.aired[2])
    for datagram in datagrams:
        pair.radios[2].arrive(datagram)
    pair.heard[2] += [(0, it) for _, _, it in pair.transports[2].receive(pair.kernel.now)]
    return pair.aired[2][before:]


def still_carries(pair):
    pair.heard[2].clear()
    pair.send(WORDS)
    pair.run(0.1)
    return pair.arrived() == [WORDS]


def test_a_message_arrives_and_cannot_be_read_on_the_way():
    pair = Pair()
    assert still_carries(pair)
    assert not any(b"alone" in datagram for datagram in pair.aired[1])


@pytest.mark.parametrize("restarts", [(), (1,), (2,), (1, 2)])
def test_a_recording_of_all_that_was_sent_achieves_nothing(restarts):
    pair = Pair()
    assert still_carries(pair)
    recording = list(pair.aired[1])
    for node in restarts:
        pair.start(node)
    pair.run(0.6)
    pair.heard[2].clear()
    before = pair.transports[2].dropped.total()
    inject(pair, recording)
    assert pair.arrived() == []
    assert pair.transports[2].dropped.total() - before >= len(recording) - 2  # Its initiations.
    assert still_carries(pair)


def test_datagrams_that_arrive_out_of_order_are_each_taken_once():
    pair, held = Pair(), []
    pair.lose = lambda sender, datagram: sender == 1 and not held.append(datagram)
    pair.run(1)
    inject(pair, [*held[::-1], *held])
    assert pair.transports[2].dropped["repeated"] >= len(held) > 2
    assert pair.transports[2].dropped["overtaken"] == len(held) - 1


def test_a_datagram_cannot_be_passed_off_as_anothers_or_sent_back():
    pair = Pair()
    pair.lose = lambda sender, datagram: True
    pair.send(WORDS)
    as_ground, own = pair.aired[1][-1], pair.aired[2][-1]
    inject(pair, [as_ground[:1] + b"\0" + as_ground[2:], own[:1] + b"\1" + own[2:]])
    assert pair.arrived() == []


@pytest.mark.parametrize("knows_the_public_key", [False, True])
def test_a_stranger_gets_no_answer(knows_the_public_key, monkeypatch):
    pair, knocks = Pair(), []
    strangers = placeholder_fleet(Swarm(drones=9)).nodes
    nodes = {1: strangers[8], 2: strangers[2 if knows_the_public_key else 9]}
    Sessions(Keyring(1, nodes, placeholder_secret(8)), 2, 5, 2.0, knocks.append).maintain(0.0)
    multiply, multiplied = noise.bindings.crypto_scalarmult, []
    monkeypatch.setattr(
        noise.bindings, "crypto_scalarmult", lambda *keys: multiplied.append(1) or multiply(*keys)
    )
    assert inject(pair, knocks) == []
    assert pair.transports[2].dropped["not authentic"] == 1
    assert len(multiplied) == 2 * knows_the_public_key


@settings(max_examples=20, derandomize=True)
@given(st.integers(0, 2**32))
def test_random_cut_and_oversize_datagrams_are_counted_and_stop_nothing(seed):
    pair, rng = Pair(seed), random.Random(seed)
    pair.lose = lambda sender, datagram: True  # So that the damage is not just a repeat.
    pair.send(replace(WORDS, reason=rng.randbytes(1500).hex()))
    pair.lose = lambda sender, datagram: False
    bad = []
    for real in [*pair.aired[1][:3], *pair.aired[1][-3:]] * 5:
        at = rng.randrange(len(real))
        bad += [
            rng.randbytes(rng.randrange(MAX_DATAGRAM_BYTES)),
            bytes([rng.choice(list(Kind)), 1]) + rng.randbytes(rng.randrange(100)),
            real[:at],
            real[:at] + bytes([real[at] ^ 1 << rng.randrange(8)]) + real[at + 1 :],
            real + rng.randbytes(rng.choice([1, MAX_DATAGRAM_BYTES, 60_000])),
        ]
    before = pair.transports[2].dropped.total()
    assert inject(pair, bad) == []
    assert pair.transports[2].dropped.total() - before == len(bad)
    assert pair.arrived() == []
    assert still_carries(pair)


@settings(max_examples=20, derandomize=True)
@given(st.integers(0, 2**32))
def test_nonsense_from_the_owner_of_a_key_stops_nothing_that_others_send(seed):
    pair, rng = Pair(seed), random.Random(seed)
    real = b"\0" + pair.transports[1].peers.seal_short(pair.kernel.now, 0, WORDS)
    to_drone_2 = pair.transports[1]._contacts[2].sessions
    for _ in range(60):
        start = rng.choice([b"\0", b"\1", b"\2", b"\3", real[: rng.randrange(len(real))]])
        to_drone_2.send(pair.kernel.now, start + rng.randbytes(rng.choice([0, 5, 22, 40])))
    pair.run(0.5)
    assert pair.transports[2].dropped["malformed"] > 10
    pair.start(1)
    pair.run(1)
    assert still_carries(pair)


@pytest.mark.parametrize("seed", range(10))
def test_the_handshake_gets_through_half_of_all_packets_being_lost(seed):
    pair = Pair(seed, loss=0.5, delay_s=0.2)
    pair.run(5)
    assert pair.carriers() == ["udp", "udp"]


def test_a_session_is_renewed_before_its_counter_runs_out(monkeypatch):
    monkeypatch.setattr(sessions, "_RENEW_FROM", 10)
    monkeypatch.setattr(sessions, "_COUNTER_LIMIT", 20)
    pair = Pair()
    assert all(still_carries(pair) for _ in range(60))
    data = [it[2:8] for it in pair.aired[1] if it[0] == Kind.DATA]
    assert len(set(data)) == len(data)


def test_a_mistyped_key_is_named():
    nodes = FLEET.nodes | {2: replace(FLEET.nodes[2], public_key="#" * 40)}
    with pytest.raises(InputError, match="Machine 2's `public_key` is mistyped"):
        Keyring(1, nodes, placeholder_secret(1))


def test_a_handshake_that_was_held_back_from_before_a_restart_does_not_end_the_live_session():
    pair, held = Pair(), []
    pair.lose = lambda sender, it: sender == 1 and it[0] == Kind.DATA and not held.append(it)
    pair.start(1)
    pair.run(0.3)
    pair.lose = lambda sender, datagram: False
    pair.start(1)
    pair.run(0.6)
    inject(pair, held)
    assert held
    assert still_carries(pair)
