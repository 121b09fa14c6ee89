"""Raft's leader election, with pre-vote and a lease. No I/O.

At most one node holds a valid lease at any time:

- A voter that acknowledges a heartbeat promises to help elect nobody for `PROMISE_S`. So does one
  that has just started, as it may have promised before.
- The lease runs for `LEASE_S` from the *sending* of the newest heartbeat that a majority has
  acknowledged, so it ends before any of their promises does.
- Every other majority includes one of those voters.

The caller must store `vote` durably before it sends the ballots returned with a change of it.
"""

import math
import random
from collections.abc import Collection
from dataclasses import dataclass
from enum import Enum, auto

from lampyrid.runtime.messages.link import Ballot, BallotKind, Leadership
from lampyrid.runtime.timeouts import (
    CANDIDACY_JITTER_S,
    ELECTION_ROUND_S,
    HEARTBEAT_S,
    LEASE_S,
    PROMISE_S,
)

Outgoing = list[tuple[int, Ballot]]


@dataclass(frozen=True)
class Vote:
    term: int = 0
    candidate: int | None = None


class _Role(Enum):
    FOLLOWER = auto()
    CANVASSER = auto()  # Asks for pre-votes, which raise nobody's term.
    CANDIDATE = auto()
    LEADER = auto()


class Election:
    def __init__(
        self,
        node: int,
        *,
        voters: Collection[int],
        listeners: Collection[int],
        stands: bool,
        vote: Vote,
        now: float,
        rng: random.Random,
    ) -> None:
        """`listeners` only hear who leads. A voter that never `stands` still helps elect others."""
        self.vote = vote
        self.wake_at = now
        self._stands_from = now if stands and node in voters else math.inf
        self._node = node
        self._voters = sorted(voters)
        self._others = sorted({*voters, *listeners} - {node})
        self._majority = len(voters) // 2 + 1
        self._rng = rng
        self._round_start = self._round_ends = now
        self._supporters: set[int] = set()
        self._acknowledged: dict[int, float] = {}
        self._follow(now, None)

    def leadership(self, now: float) -> Leadership:
        leading = self._role is _Role.LEADER
        until = self._lease_end() if leading else self._promised_until
        host = self._node if leading else self._leader
        if host is None or now >= until:
            return Leadership(self.vote.term, None, now)
        return Leadership(self.vote.term, host, until)

    def tick(self, now: float) -> Outgoing:
        if now < self.wake_at:
            return []
        if self._role is not _Role.LEADER:
            if self._role is _Role.FOLLOWER or now >= self._round_ends:
                return self._open_round(now, _Role.CANVASSER)
            return self._ask(now)
        if now > max(self._lease_end(), self._round_start + LEASE_S) + PROMISE_S:
            # Its heartbeats would keep those who still hear it from electing another.
            self._follow(now, None)
            return []
        self.wake_at = now + HEARTBEAT_S
        heartbeat = Ballot(BallotKind.HEARTBEAT, self.vote.term, now)
        return [(peer, heartbeat) for peer in self._others]

    def resign(self, now: float, for_s: float) -> None:
        """Stop leading, and don't stand again for a while."""
        if self._role is _Role.LEADER:
            self._stands_from = now + for_s
            self._follow(now, None)

    def withdraw(self, now: float, before: Vote) -> None:
        """Take back a candidacy of which no ballot has been sent."""
        if self._role is _Role.CANDIDATE:
            self.vote = before
            self._follow(now, None)

    def receive(self, now: float, sender: int, ballot: Ballot) -> Outgoing:
        if sender not in self._voters:
            return []
        match ballot.kind:
            case BallotKind.HEARTBEAT:
                return self._on_heartbeat(now, sender, ballot)
            case BallotKind.ACKNOWLEDGE:
                self._on_acknowledge(sender, ballot)
                return []
            case BallotKind.REFUSE:
                if ballot.term > self.vote.term:
                    self.vote = Vote(ballot.term)
                    self._follow(now, None)
                return []
            case BallotKind.ASK_PREVOTE | BallotKind.ASK_VOTE:
                return self._on_request(now, sender, ballot)
            case BallotKind.PREVOTE | BallotKind.VOTE:
                return self._on_support(now, sender, ballot)

    def _follow(self, now: float, leader: int | None) -> None:
        self._role = _Role.FOLLOWER
        self._leader = leader
        self._promised_until = now + PROMISE_S
        free_at = max(self._promised_until, self._stands_from)
        self.wake_at = free_at + self._rng.uniform(0.02, CANDIDACY_JITTER_S)

    def _lease_end(self) -> float:
        stamps = [math.inf, *sorted(self._acknowledged.values(), reverse=True)]  # Its own first.
        return stamps[self._majority - 1] + LEASE_S if len(stamps) >= self._majority else -math.inf

    def _open_round(self, now: float, role: _Role) -> Outgoing:
        self._role, self._leader = role, None
        self._round_start, self._supporters = now, {self._node}
        self._round_ends = now + ELECTION_ROUND_S + self._rng.uniform(0, CANDIDACY_JITTER_S)
        if role is _Role.CANDIDATE:
            self.vote = Vote(self.vote.term + 1, self._node)
        return self._ask(now)

    def _ask(self, now: float) -> Outgoing:
        self.wake_at = now + HEARTBEAT_S
        ballot = Ballot(BallotKind.ASK_PREVOTE, self.vote.term + 1, self._round_start)
        if self._role is _Role.CANDIDATE:
            ballot = Ballot(BallotKind.ASK_VOTE, self.vote.term, self._round_start)
        return [(voter, ballot) for voter in self._voters if voter not in self._supporters]

    def _on_heartbeat(self, now: float, sender: int, ballot: Ballot) -> Outgoing:
        if ballot.term < self.vote.term:
            return self._answer(sender, BallotKind.REFUSE, self.vote.term, ballot)
        if ballot.term > self.vote.term:
            self.vote = Vote(ballot.term)
        self._follow(now, sender)
        return self._answer(sender, BallotKind.ACKNOWLEDGE, ballot.term, ballot)

    def _on_acknowledge(self, sender: int, ballot: Ballot) -> None:
        if self._role is _Role.LEADER and ballot.term == self.vote.term:
            newest = max(ballot.stamp, self._acknowledged.get(sender, -math.inf))
            self._acknowledged[sender] = newest

    def _on_request(self, now: float, sender: int, ballot: Ballot) -> Outgoing:
        if ballot.kind is BallotKind.ASK_VOTE and self.vote == Vote(ballot.term, sender):
            return self._answer(sender, BallotKind.VOTE, ballot.term, ballot)
        if now < self._promised_until or self._role is _Role.LEADER:
            return []
        rivals = self._role is _Role.CANDIDATE and ballot.kind is BallotKind.ASK_VOTE
        if rivals and ballot.term == self.vote.term and sender > self._node:
            # A split vote. Only the lower id starts again at once, so the next one is not split.
            return self._open_round(now, _Role.CANDIDATE)
        if ballot.term <= self.vote.term:
            # Tell it the term, or a voter that was away could never catch up without a leader.
            return self._answer(sender, BallotKind.REFUSE, self.vote.term, ballot)
        if ballot.kind is BallotKind.ASK_PREVOTE:
            return self._answer(sender, BallotKind.PREVOTE, ballot.term, ballot)
        self.vote = Vote(ballot.term, sender)
        self._follow(now, None)
        self._promised_until = now  # It lets the candidate try first, but promises it nothing.
        return self._answer(sender, BallotKind.VOTE, ballot.term, ballot)

    def _on_support(self, now: float, sender: int, ballot: Ballot) -> Outgoing:
        canvassing = ballot.kind is BallotKind.PREVOTE
        role, term = (
            (_Role.CANVASSER, self.vote.term + 1)
            if canvassing
            else (_Role.CANDIDATE, self.vote.term)
        )
        if (self._role, term, self._round_start) != (role, ballot.term, ballot.stamp):
            return []
        self._supporters.add(sender)
        if len(self._supporters) < self._majority:
            return []
        if canvassing:
            return self._open_round(now, _Role.CANDIDATE)
        self._role, self._acknowledged = _Role.LEADER, {}
        self._round_start = self.wake_at = now
        return self.tick(now)

    def _answer(self, asker: int, kind: BallotKind, term: int, ballot: Ballot) -> Outgoing:
        return [(asker, Ballot(kind, term, ballot.stamp))] if self._node in self._voters else []
