"""What a link lets in from the air, and how well it knows its peers' clocks."""

import random

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lampyrid.runtime import wire
from lampyrid.runtime.messages.flight import Action, Order, Path
from lampyrid.runtime.messages.report import Report
from lampyrid.runtime.peers import Peers
from lampyrid.runtime.wire import RejectedError
from lampyrid.trajectory import Trajectory
from tests.runtime.rig import Links

AHEAD_S = 1000.0
ORDER = Order(2, Action.FLY, path=Path.of(Trajectory.at_rest((0, 0, 1)), plan=1, epoch=0, start=5))


def introduce(now, one, two):
    """Machine 2's clock is `AHEAD_S` ahead of machine 1's."""
    for _ in range(2):
        two.open(now + AHEAD_S, 1, one.seal(now, 0, one.clock_note(2)))
        one.open(now, 2, two.seal(now + AHEAD_S, 0, two.clock_note(1)))


@pytest.fixture
def pair():
    one, two = Peers([2], session=11), Peers([1], session=22)
    introduce(0.0, one, two)
    return one, two


def cause(peers, now, packet, sender=1):
    with pytest.raises(RejectedError) as caught:
        peers.open(now, sender, packet)
    return caught.value.cause


def test_times_arrive_on_the_receivers_clock(pair):
    one, two = pair
    _, order = two.open(AHEAD_S + 1, 1, one.seal(1.0, 0, ORDER))
    assert order.path.start == pytest.approx(AHEAD_S + 5)


def test_a_packet_counts_once(pair):
    one, two = pair
    packet = one.seal(1.0, 0, ORDER)
    two.open(AHEAD_S + 1, 1, packet)
    assert cause(two, AHEAD_S + 1, packet) == "repeated"


def test_a_packet_from_before_the_senders_restart_is_not_taken_again(pair):
    one, two = pair
    packet = one.seal(1.0, 0, ORDER)
    two.open(AHEAD_S + 1, 1, packet)
    introduce(1.0, Peers([2], session=12), two)
    assert cause(two, AHEAD_S + 1, packet) == "repeated"


def test_a_packet_from_before_the_receivers_restart_is_not_taken_again(pair):
    one, _ = pair
    recorded = [one.seal(1.0, 0, one.clock_note(2))]
    restarted = Peers([1], session=23)
    for packet in recorded:
        restarted.open(AHEAD_S + 1, 1, packet)
    assert cause(restarted, AHEAD_S + 1, one.seal(1.0, 0, ORDER)) == "clock unknown"


def test_a_backlog_is_stale_however_long_it_is(pair):
    one, two = pair
    backlog = [one.seal(1 + step / 100, 0, ORDER) for step in range(150)]
    assert {cause(two, AHEAD_S + 4, packet) for packet in backlog} == {"stale"}


def test_each_kind_of_bad_packet_has_its_cause(pair):
    one, two = pair
    not_finite = one.seal(1.0, 0, msgspec.structs.replace(ORDER, takeoff_height_m=float("nan")))
    good = one.seal(1.0, 0, ORDER)
    name, _, payload = good.partition(b"\0")
    _, *rest = msgspec.msgpack.decode(payload)
    packets = [
        (good[:-3], "malformed"),
        (not_finite, "malformed"),
        (b"gossip\0" + payload, "unknown topic"),
        (name + b"\0" + msgspec.msgpack.encode([99, *rest]), "wrong version"),
        (good + bytes(wire.MAX_PACKET_BYTES), "oversize"),
    ]
    assert [cause(two, AHEAD_S + 1, packet) for packet, _ in packets] == [c for _, c in packets]
    assert cause(two, AHEAD_S + 1, good, sender=9) == "unknown sender"
    assert two.open(AHEAD_S + 1, 1, good)[1].drone == 2


@given(st.data())
def test_a_damaged_packet_is_rejected_or_decodes_to_a_sound_message(data):
    packet = bytearray(wire.encode(wire.Header(1, 1, 0.0), ORDER))
    for _ in range(data.draw(st.integers(1, 4))):
        packet[data.draw(st.integers(0, len(packet) - 1))] = data.draw(st.integers(0, 255))
    try:
        header, message = wire.decode(bytes(packet))
    except RejectedError:
        return
    assert wire.decode(wire.encode(header, message)) == (header, message)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("drift", [0, 1e-4])
def test_offsets_are_good_to_5_ms_under_20_ms_of_jitter(seed, drift):
    rng, one, two = random.Random(seed), Peers([2], session=1), Peers([1], session=2)
    errors = []
    for step in range(600):
        now = step / 10
        there = AHEAD_S + now * (1 + drift)
        two.open(there + 0.002 + rng.expovariate(1 / 0.02), 1, one.seal(now, 0, one.clock_note(2)))
        one.open(now + 0.002 + rng.expovariate(1 / 0.02), 2, two.seal(there, 0, two.clock_note(1)))
        if now > 3:
            errors.append(abs(two.offset_s(1) - (there - now)))
    assert max(errors) < 0.005


@pytest.mark.parametrize("seed", range(5))
def test_a_new_host_knows_the_clocks_at_once(seed):
    links = Links(seed=seed, jitter_s=0.02)
    links.run(20)
    links.crash(links.elect())
    host = links.elect()
    links.said.clear()
    links.run(0.5)
    (other,) = {report.drone for report in links.said[host, Report]} - {host}
    marker = Report(other, links.machines[other].now, (), (), None, problem="marker")
    sent_at = links.machines[host].now
    list(links.machines[other].processes["link"].service.handle(marker.time, marker))
    links.run(0.5)
    (heard,) = [report for report in links.said[host, Report] if report.problem == "marker"]
    assert heard.time == pytest.approx(sent_at, abs=0.005)


def test_commands_get_through_after_the_senders_clock_has_stood_still(pair):
    one, two = pair
    asleep_s = 600
    for now in (1.0, 1.25, 1.5):
        one.open(now, 2, two.seal(now + AHEAD_S + asleep_s, 0, two.clock_note(1)))
        two.open(now + AHEAD_S + asleep_s, 1, one.seal(now, 0, one.clock_note(2)))
    _, order = two.open(2 + AHEAD_S + asleep_s, 1, one.seal(2.0, 0, ORDER))
    assert order.path.start == pytest.approx(5 + AHEAD_S + asleep_s, abs=0.001)


def test_a_straggler_from_a_short_session_shuts_the_live_one_out_only_briefly(pair):
    one, two = pair
    note = one.clock_note(2)
    two.open(AHEAD_S + 1, 1, Peers([2], session=10).seal(0.5, 0, note))
    assert cause(two, AHEAD_S + 1.1, one.seal(1.1, 0, note)) == "repeated"
    introduce(4.0, one, two)
    assert two.open(AHEAD_S + 4, 1, one.seal(4.0, 0, ORDER))[1].drone == 2
