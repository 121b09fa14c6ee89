"""Long messages, the pacing of bulk data, and the choice between datagrams and TCP."""

import random

import pytest

from lampyrid.runtime.messages.handover import Resignation
from lampyrid.runtime.messages.link import Ballot, BallotKind
from lampyrid.runtime.messages.mapping import MapChange
from lampyrid.runtime.transport.sessions import MAX_DATAGRAM_BYTES
from tests.runtime.transport.rig import Pair

LONG = Resignation(1, random.Random(0).randbytes(9000).hex())
SHORT = Resignation(2, "newer")


def change(number, size):
    blocks = random.Random(number).randbytes(size)
    return MapChange(1, 0, 0, 0.0, (0.0, 0.0, 0.0), 0.2, number, number + 1, blocks)


def heartbeat(pair):
    return Ballot(BallotKind.HEARTBEAT, 1, pair.kernel.now)


def full_datagrams(pair):
    return sum(len(datagram) == MAX_DATAGRAM_BYTES for datagram in pair.aired[1])


def lose_the_third_piece(pair):
    pair.lose = lambda sender, it: len(it) == MAX_DATAGRAM_BYTES and full_datagrams(pair) == 3


def test_a_lost_piece_is_sent_again_alone_and_delays_nothing_else():
    whole, pair = Pair(delay_s=0.1), Pair(delay_s=0.1)
    lose_the_third_piece(pair)
    for it in (whole, pair):
        it.send(LONG)
        it.send(heartbeat(it))
        it.run(1)
    assert full_datagrams(pair) == full_datagrams(whole) + 1 > 5
    assert max(map(len, pair.aired[1])) == MAX_DATAGRAM_BYTES
    (at, ballot), (_, long) = pair.heard[2]
    assert (at - ballot.stamp, long) == (pytest.approx(0.1, abs=0.03), LONG)


def test_a_message_that_is_repeated_while_on_its_way_is_sent_once():
    once, pair = Pair(delay_s=0.2), Pair(delay_s=0.2)
    once.send(LONG)
    for _ in range(4):
        pair.send(LONG)
        pair.run(0.1)
    pair.run(1)
    assert (full_datagrams(pair), pair.arrived()) == (full_datagrams(once), [LONG])


def test_repeats_keep_a_long_message_alive_past_its_expiry_but_nothing_else_does():
    for repeats in (True, False):
        pair = Pair()
        pair.lose = lambda sender, datagram: len(datagram) == MAX_DATAGRAM_BYTES
        for step in range(15):
            if repeats or not step:
                pair.send(LONG)
            pair.run(0.1)
        pair.lose = lambda sender, datagram: False
        pair.run(1)
        assert pair.arrived() == [LONG] * repeats


def test_an_older_message_never_follows_a_newer_one_of_its_topic():
    pair = Pair(delay_s=0.05)
    lose_the_third_piece(pair)
    pair.send(LONG)
    pair.run(0.01)
    pair.send(SHORT)
    pair.run(1)
    assert (pair.arrived(), pair.transports[2].dropped["overtaken"]) == ([SHORT], 1)


@pytest.mark.parametrize("seed", range(3))
def test_bulk_data_arrives_once_through_heavy_loss(seed):
    pair, changes = Pair(seed, loss=0.3, delay_s=0.1), [change(n, 500 + 900 * n) for n in range(8)]
    pair.run(2)
    for it in changes:
        pair.send(it)
    pair.run(5)
    assert sorted(it.blocks for it in pair.arrived()) == sorted(it.blocks for it in changes)
    assert pair.transports[1].held(2) == []


@pytest.mark.parametrize("bandwidth_bit_s", [1e6, 2e6])
@pytest.mark.parametrize("delay_s", [0.002, 0.05])
def test_bulk_data_fills_a_narrow_channel_without_holding_up_control(bandwidth_bit_s, delay_s):
    pair = Pair(loss=0.1, delay_s=delay_s, bandwidth_bit_s=bandwidth_bit_s)
    for step in range(60):
        if room := pair.transports[1].room(2, 0.2):
            pair.send(change(step, min(room, 40_000)))
        pair.send(heartbeat(pair))
        pair.run(0.1)
    delays_s = [at - it.stamp - delay_s for at, it in pair.heard[2] if isinstance(it, Ballot)]
    carried_bits = 8 * sum(len(it.blocks) for it in pair.arrived() if isinstance(it, MapChange))
    assert sorted(delays_s)[len(delays_s) * 9 // 10] < 0.1
    assert carried_bits / 6 > 0.4 * bandwidth_bit_s


def test_little_is_sent_to_a_peer_that_has_gone():
    pair = Pair()
    pair.channel.deaf[2] = 1
    pair.send(change(0, 40_000))
    pair.run(4)
    assert full_datagrams(pair) < 30
    assert pair.transports[1].room(2, 1.0) == 0
    pair.channel.deaf.clear()
    pair.run(0.9)
    assert len(pair.arrived()) == 1


@pytest.mark.parametrize("blocked", [{1}, {2}, {1, 2}], ids=str)
def test_tcp_takes_over_while_datagrams_are_blocked_either_way(blocked):
    pair = Pair(fallback=True)
    for lose, carrier in ((blocked, "tcp"), ((), "udp")):
        pair.lose = lambda sender, datagram, lose=lose: sender in lose
        pair.run(5)
        pair.heard[2].clear()
        pair.send(LONG)
        pair.run(0.2)
        assert (pair.carriers(), pair.arrived()) == ([carrier] * 2, [LONG])


def test_a_packet_on_tcp_under_the_receivers_own_key_is_counted():
    pair = Pair(fallback=True)
    pair._streams[2].arrive((2, pair.transports[2].peers.seal(pair.kernel.now, 0, SHORT)))
    pair.run(0.2)
    assert (pair.transports[2].dropped["unknown sender"], pair.arrived()) == (1, [])
