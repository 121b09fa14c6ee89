from hypothesis import given
from hypothesis import strategies as st

from lampyrid.runtime.messages.handover import Brief, Briefed, Briefing, Recall, Recollection
from lampyrid.runtime.messages.report import Report
from lampyrid.services.host.replication import Replicator

VOTERS = (1, 2, 3, 4, 5)


def recollection(voter, term, briefing):
    return Recollection(voter, term, briefing, (), Report(voter, 0.0, (), (), None))


some_voters = st.lists(st.sampled_from(VOTERS), unique=True)
reign = st.tuples(st.booleans(), some_voters, st.lists(some_voters, max_size=4))


@given(st.lists(reign, min_size=2, max_size=6))
def test_a_new_host_learns_all_that_any_earlier_one_acted_on(reigns):
    """Each host hears from some voters, and gets each briefing through to some of those."""
    held, acted_on, term, host = dict.fromkeys(VOTERS, Briefing()), "", 1, 1
    for number, (is_restart, recalled, deliveries) in enumerate(reigns):
        term, host = (term, host) if is_restart else (term + 1, VOTERS[number % 5])
        replicator = Replicator(0.0, term, VOTERS)
        for voter in {host, *recalled}:
            replicator.take_recollection(recollection(voter, term, held[voter]))
        if not replicator.has_recalled(9.0):
            continue
        assert replicator.newest.reason.startswith(acted_on)
        for reached in deliveries:
            replicator.write(Briefing(reason=f"{replicator.newest.reason}{number}"))
            for brief in replicator.messages(0.0):
                if isinstance(brief, Brief) and brief.drone in (host, *reached):
                    newer = max(held[brief.drone], brief.briefing, key=lambda it: it.version)
                    held[brief.drone] = newer
                    replicator.take_briefed(Briefed(brief.drone, *newer.version))
            acted_on = replicator.agreed.reason or acted_on


def test_answers_to_another_term_count_for_nothing():
    replicator = Replicator(0.0, 7, VOTERS)
    for voter in VOTERS:
        replicator.take_recollection(recollection(voter, 6, Briefing()))
    assert not replicator.has_recalled(9.0)
    assert list(replicator.messages(0.0)) == [Recall(voter, 7) for voter in VOTERS]


def test_a_silent_voter_is_asked_less_often_but_never_forgotten():
    replicator = Replicator(0.0, 1, [1])
    asked = [step for step in range(100) if list(replicator.messages(step / 10))]
    assert sum(step < 20 for step in asked) > 5
    assert sum(step >= 80 for step in asked) == 2


def test_a_voter_that_has_forgotten_counts_only_after_the_others_have_had_their_say():
    replicator = Replicator(0.0, 7, (1, 2, 3))
    replicator.take_recollection(recollection(1, 7, Briefing()))
    replicator.take_recollection(recollection(3, 7, Briefing(6, 4, reason="stale")))
    assert not replicator.has_recalled(0.5)
    assert replicator.has_recalled(2.0)
    replicator.take_recollection(recollection(2, 7, Briefing(6, 5, reason="hold")))
    assert replicator.has_recalled(0.5)
    assert replicator.newest.reason == "hold"
