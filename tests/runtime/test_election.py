import random

import pytest

from lampyrid.errors import InputError
from lampyrid.runtime import election
from lampyrid.runtime.election import Election, Vote
from lampyrid.runtime.messages.link import Ballot, BallotKind, Leadership
from lampyrid.runtime.vote_file import VoteFile
from lampyrid.tools.bench.rigs.elections import Schedule
from lampyrid.tools.sim.virtual.air import MemoryVotes
from tests.runtime.rig import Links


def voter(vote):
    return Election(
        1, voters=[1, 2, 3], listeners=[], stands=True, vote=vote, now=0.0, rng=random.Random(0)
    )


def answers(node, now, sender, kind, term):
    return [ballot.kind for _, ballot in node.receive(now, sender, Ballot(kind, term, 0.0))]


@pytest.mark.parametrize("seed", range(30))
def test_faults_never_give_two_leases_or_an_old_term(seed):
    outcome = Schedule(seed).run()
    assert outcome.breaches == []
    assert outcome.recovered


def test_the_schedules_catch_a_lease_that_outlasts_its_promise(monkeypatch):
    monkeypatch.setattr(election, "LEASE_S", 3 * election.PROMISE_S)
    assert any(Schedule(seed).run().breaches for seed in range(10))


def test_a_restarted_voter_does_not_vote_twice_in_a_term():
    first = voter(Vote())
    assert answers(first, 1.0, 2, BallotKind.ASK_VOTE, 1) == [BallotKind.VOTE]
    assert answers(voter(first.vote), 1.0, 3, BallotKind.ASK_VOTE, 1) == [BallotKind.REFUSE]


def test_a_voter_that_has_just_started_helps_elect_nobody():
    assert answers(voter(Vote()), 0.1, 2, BallotKind.ASK_VOTE, 1) == []


@pytest.mark.parametrize("seed", range(10))
def test_a_crashed_host_is_replaced_within_one_and_a_half_seconds(seed):
    links = Links(seed=seed)
    first = links.elect()
    links.run(1.03)
    links.crash(first)
    assert links.elect(within_s=1.5) != first


def test_a_drone_that_comes_back_from_a_partition_does_not_unseat_the_host():
    links = Links()
    host = links.elect()
    term, away = links.term(host), host % 3 + 1
    links.channel.deaf[away] = links.channel.mute[away] = 1
    links.run(10)
    links.channel.deaf[away] = links.channel.mute[away] = 0
    links.run(2)
    assert links.leaders() == [host]
    assert links.term(away) == term


@pytest.mark.parametrize(("ground_votes", "survives"), [(True, True), (False, False)])
def test_one_of_a_pair_leads_alone_only_with_the_ground_stations_vote(ground_votes, survives):
    links = Links(drones=2, ground_votes=ground_votes)
    host = links.elect()
    links.run(1)
    links.crash(host)
    links.run(5)
    assert links.leaders() == ([3 - host] if survives else [])


def test_a_link_whose_host_service_is_dead_lets_another_drone_lead():
    links = Links()
    host = links.elect()
    links.machines[host].kill("host")
    links.run(6)
    assert links.elect() != host


def test_a_vote_outlasts_the_process(tmp_path):
    assert VoteFile(tmp_path).load() == Vote()
    VoteFile(tmp_path).save(Vote(7, 2))
    assert VoteFile(tmp_path).load() == Vote(7, 2)


def test_a_damaged_vote_file_is_named(tmp_path):
    (tmp_path / "vote.json").write_text("{")
    with pytest.raises(InputError, match=r"vote\.json is damaged"):
        VoteFile(tmp_path).load()


def test_storing_a_vote_needs_no_new_space(tmp_path):
    votes = VoteFile(tmp_path)
    before = (tmp_path / "vote.json").stat()
    votes.save(Vote(2**63, 255))
    votes.save(Vote(2**63 + 1))
    after = (tmp_path / "vote.json").stat()
    assert (after.st_ino, after.st_size) == (before.st_ino, before.st_size)
    assert votes.load() == Vote(2**63 + 1)


def test_a_drone_that_cannot_store_its_vote_casts_none_and_still_follows(monkeypatch):
    save, broken = MemoryVotes.save, []

    def fail_for_the_first_to_try(store, vote):
        broken[:] = broken or [store]
        if store is broken[0]:
            raise OSError("no space left")
        save(store, vote)

    monkeypatch.setattr(MemoryVotes, "save", fail_for_the_first_to_try)
    links = Links()
    host = links.elect(within_s=10)
    links.run(2)
    (mute,) = (node for node in (1, 2, 3) if "vote not stored" in links.dropped(node))
    assert links.said[mute, Leadership][-1].host == host != mute
