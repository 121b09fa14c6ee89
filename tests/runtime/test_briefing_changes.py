"""A briefing that travels as a change arrives as it would have arrived whole."""

import random

from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from lampyrid.runtime import compact
from lampyrid.runtime.briefing_changes import NOTHING, Snapshot
from lampyrid.runtime.messages.handover import Brief, Briefed, Briefing, Post, Progress
from lampyrid.runtime.messages.operation import Phase
from lampyrid.runtime.messages.placement import Placement
from lampyrid.runtime.messages.tracks import Track
from lampyrid.runtime.wire import RejectedError
from lampyrid.services.link.briefs import BriefDecoder, BriefEncoder


def post(drone, *tracks, offset=(1.0, 2.0, 0.0)):
    placed = Placement(drone, 10**9, (3.0 * drone, 0.5, 0.1), (0.0, 0.0, 0.6, 0.8), 0.07)
    return Post(offset, placed, tracks, 5.0)


centimetres = st.integers(-(10**12), 10**12) | st.integers(-50, 50)
metres = st.tuples(*[st.floats(-1e15, 1e15) | st.floats(-9, 9)] * 3)
points = st.lists(st.tuples(*[centimetres] * 3), min_size=2, max_size=5).map(tuple)
tracks = st.lists(st.builds(Track, st.floats(0, 1e6), points), max_size=2)
posts = st.builds(lambda ways, at: post(1, *ways, offset=at), tracks, metres)
briefings = st.builds(
    Briefing,
    phase=st.sampled_from(Phase),
    reason=st.sampled_from(["", "low"]),
    command=st.sampled_from([0, 5, 2**63 - 1]),
    arrived=st.booleans(),
    progress=st.builds(Progress, st.lists(metres, max_size=2).map(tuple)),
    posts=st.lists(posts, max_size=2).map(tuple),
)


def whole(briefing, sent):
    return compact.unpack(Briefing, compact.pack(briefing, sent), sent)


def flying(revision):
    """Ten drones on a long route, which have flown on by two points since the last revision."""
    rng = random.Random(0)
    route = tuple((rng.uniform(0, 500), rng.uniform(0, 500), 2.5) for _ in range(100))
    ways = [[(95 * n, rng.randrange(20) + 300 * i, 250) for n in range(40)] for i in range(10)]
    ahead = (Track(revision, tuple(way[2 * revision :][:10])) for way in ways)
    return Briefing(1, revision, progress=Progress(route), posts=tuple(map(post, range(10), ahead)))


@given(st.lists(briefings, min_size=1, max_size=3))
def test_any_briefing_follows_from_any_other(series):
    ours = theirs = NOTHING
    for time, briefing in enumerate(series):
        base, ours = ours, Snapshot.of(briefing, time)
        theirs = theirs.changed(ours.change_from(base))
        assert theirs.name == ours.name
        assert theirs.briefing(time) == whole(briefing, time)


@given(st.data())
def test_a_damaged_change_is_rejected_or_is_a_sound_briefing(data):
    small = Briefing(posts=(post(1, Track(0.0, ((0, 0, 0), (5, 5, 5)))),))
    base = data.draw(st.sampled_from([NOTHING, Snapshot.of(small, 0.0)]))
    change = bytearray(compact.inflate(Snapshot.of(small, 1.0).change_from(base)))
    for _ in range(data.draw(st.integers(1, 3))):
        change[data.draw(st.integers(0, len(change) - 1))] = data.draw(st.integers(0, 255))
    try:
        briefing = base.changed(compact.deflate(bytes(change), 1)).briefing(1.0)
    except RejectedError:
        return
    assert isinstance(briefing, Briefing)


def test_a_voter_that_holds_the_last_briefing_is_sent_a_fraction_of_the_next():
    host, voter = BriefEncoder(), BriefDecoder()
    first = host.encode(1.0, Brief(2, flying(1)))
    voter.decode(first)
    host.note(Briefed(2, 1, 1))
    second = host.encode(2.0, Brief(2, flying(2)))
    assert len(second.change) < len(first.change) / 4
    assert voter.decode(second).briefing == whole(flying(2), 2.0)
    assert BriefDecoder().decode(second) is None


def test_a_revision_that_a_restarted_host_writes_again_is_not_mistaken_for_the_first():
    host, voter = BriefEncoder(), BriefDecoder()
    host.encode(1.0, Brief(2, flying(1)))
    voter.decode(host.encode(2.0, Brief(2, replace(flying(3), revision=1))))
    host.note(Briefed(2, 1, 1))
    assert voter.decode(host.encode(3.0, Brief(2, flying(2)))) is None
