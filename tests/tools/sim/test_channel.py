import random
from itertools import groupby
from statistics import fmean

import pytest

from lampyrid.tools.sim.channel import LONGEST_QUEUE_S, Channel
from lampyrid.tools.sim.scenario import RadioQuality
from lampyrid.tools.sim.score import host_share


def channel(**quality):
    return Channel(RadioQuality(delay_s=0, jitter_s=0, **quality), (1, 2, 3), random.Random(0))


@pytest.mark.parametrize(("burst_s", "spell_s"), [(0.02, 0.02), (0, 0.001 / 0.7)])
def test_losses_have_their_share_and_come_in_spells_of_their_length(burst_s, spell_s):
    radio = channel(loss=0.3, burst_s=burst_s)
    lost = [radio.arrival(step / 1000, 1, 2, 100) is None for step in range(100_000)]
    assert fmean(lost) == pytest.approx(0.3, abs=0.02)
    spells_s = [len(list(run)) / 1000 for is_lost, run in groupby(lost) if is_lost]
    assert fmean(spells_s) == pytest.approx(spell_s, rel=0.1)


def test_everything_is_lost_at_a_loss_of_one():
    radio = channel(loss=1)
    assert {radio.arrival(0.0, 1, 2, 100) for _ in range(3)} == {None}


def test_all_machines_share_the_channel_and_each_packet_has_a_cost():
    radio = channel(bandwidth_bit_s=6e6)
    assert radio.arrival(0.0, 1, 2, 1200) == pytest.approx(1.865e-3, abs=1e-6)
    assert radio.arrival(0.0, 3, 0, 0) == pytest.approx(1.865e-3 + 0.265e-3, abs=1e-6)


def test_a_full_queue_drops_packets():
    radio = channel(bandwidth_bit_s=1e5)
    arrivals = [radio.arrival(0.0, 1, 2, 1200) for _ in range(40)]
    assert arrivals[-1] is None
    assert max(filter(None, arrivals)) == pytest.approx(LONGEST_QUEUE_S, abs=0.11)


def test_a_cut_parts_two_machines_and_no_others():
    radio = channel()
    radio.cut[frozenset((0, 2))] += 1
    pairs = [(a, b) for a in range(4) for b in range(4) if a != b]
    assert [pair for pair in pairs if radio.arrival(1.0, *pair, 100) is None] == [(0, 2), (2, 0)]


def test_the_share_with_a_host_counts_from_the_first_election_and_each_moment_once():
    leases = [(1, 2.0, 5.0), (1, 4.0, 6.0), (2, 7.0, 20.0)]
    assert host_share(leases, 12.0) == pytest.approx(0.9)
    assert host_share([], 12.0) == 0
