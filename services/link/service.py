"""The swarm link: takes part in the election, and carries routed topics over the radio."""

import logging
import math
import random
from collections import Counter, deque
from collections.abc import Iterator, Sequence

from msgspec.structs import replace

from lampyrid.runtime.config.fleet import GROUND, FleetConfig
from lampyrid.runtime.election import Election, Outgoing
from lampyrid.runtime.messages.base import Message
from lampyrid.runtime.messages.flight import Action, Order, Path
from lampyrid.runtime.messages.handover import (
    Brief,
    Briefed,
    Briefing,
    Recall,
    Recollection,
    Resignation,
)
from lampyrid.runtime.messages.link import Ballot, ClockNote, Leadership, LinkHealth
from lampyrid.runtime.messages.mapping import MapChange, MapReceipt
from lampyrid.runtime.messages.solo import SoloCommand, SoloOrder, Summons
from lampyrid.runtime.peers import Peers
from lampyrid.runtime.radio import Radio
from lampyrid.runtime.service import Every, Service
from lampyrid.runtime.timeouts import (
    ABSTAIN_S,
    CLOCK_NOTE_PERIOD_S,
    HOST_SERVICE_SILENCE_S,
    LINK_HEALTH_PERIOD_S,
    REPORT_PERIOD_S,
)
from lampyrid.runtime.topics import TOPIC_OF, Route
from lampyrid.runtime.vote_file import VoteStore
from lampyrid.runtime.wire import MAX_PACKET_BYTES, RejectedError
from lampyrid.services.link.reports import ReportBuffer
from lampyrid.services.link.routing import ends_of

PATHS_KEPT = 3

log = logging.getLogger(__name__)


class LinkService(Service):
    """Runs on every drone and on the ground station. Every voter also keeps the host's briefing."""

    def __init__(
        self,
        node: int,
        fleet: FleetConfig,
        *,
        radio: Radio,
        votes: VoteStore,
        rng: random.Random,
        now: float,
    ) -> None:
        self._node = node
        self._nodes = fleet.nodes.keys()
        self._radio = radio
        self._votes = votes
        self._stored = votes.load()
        self._election = Election(
            node,
            voters=fleet.voters,
            listeners=[GROUND],
            stands=node != GROUND,
            vote=self._stored,
            now=now,
            rng=rng,
        )
        self._peers = Peers(sorted(fleet.nodes.keys() - {node}), session=rng.getrandbits(32))
        self._reports = ReportBuffer(node)
        self._briefing = Briefing()
        self._paths: deque[Path] = deque(maxlen=PATHS_KEPT)
        self._announced = Leadership(0, None, now)
        self._host_worked_at, self._swarm_flew_at = now, -math.inf
        self._report_due = Every(REPORT_PERIOD_S)
        self._clock_due = Every(CLOCK_NOTE_PERIOD_S)
        self._health_due = Every(LINK_HEALTH_PERIOD_S)
        self._sent_bytes = self._received_bytes = 0
        self._dropped = Counter[str]()

    def handle(self, now: float, message: Message) -> Iterator[Message]:
        topic = TOPIC_OF[type(message)]
        self._reports.add(now, message)
        if topic.publisher == "host":
            self._host_worked_at = now
        if isinstance(message, MapChange | MapReceipt) and self._reports.solo(now):
            yield message  # On its own, a drone plans on its own map.
        elif topic.route is not Route.LOCAL:
            yield from self._forward(now, message)
        elif isinstance(message, SoloOrder):
            yield replace(message.order, term=self._election.vote.term)
        elif isinstance(message, Resignation) and message.term == self._election.vote.term:
            self._resign(now, message.reason)

    def tick(self, now: float) -> Iterator[Message]:
        for sender, packet in self._radio.receive():
            self._received_bytes += len(packet)
            try:
                yield from self._on_packet(now, sender, packet)
            except RejectedError as error:
                self._dropped[error.cause] += 1
        if self._announced.host != self._node:
            self._host_worked_at = now
        elif now - self._host_worked_at > HOST_SERVICE_SILENCE_S:
            self._resign(now, "the host service is silent")
        self._send_ballots(now, self._election.tick(now))
        if self._clock_due.due(now):
            for peer, note in self._peers.clock_notes():
                self._send(now, peer, note)
        periodic = self._report_due.due(now)
        yield from self._announce(now, periodic=periodic)
        if periodic and self._node != GROUND:
            yield from self._report(now)
        if self._health_due.due(now):
            peers, totals = self._peers, (self._sent_bytes, self._received_bytes)
            yield LinkHealth(
                peers.heard(now), *totals, dict(self._dropped), peers.session, peers.offsets(now)
            )
        self.wake_at = min(self._report_due.next, self._clock_due.next, self._election.wake_at)

    def descriptors(self) -> Sequence[int]:
        return self._radio.descriptors()

    def close(self) -> None:
        self._radio.close()

    def _report(self, now: float) -> Iterator[Message]:
        """With nobody to hear it, the news is kept."""
        host, solo = self._announced.host, self._reports.solo(now)
        if host is not None or solo:
            report = self._reports.take_news(now)
            if host is not None:
                yield from self._forward(now, report)
            if solo and host != self._node:
                yield report

    def _resign(self, now: float, reason: str) -> None:
        log.warning("letting another drone lead: %s", reason)
        self._election.resign(now, ABSTAIN_S)

    def _announce(self, now: float, *, periodic: bool) -> Iterator[Message]:
        leadership = self._election.leadership(now)
        changed = leadership.host != self._announced.host
        if changed:
            log.info("term %d: the host is %s", leadership.term, leadership.host or "unknown")
        if changed or periodic:
            self._announced = leadership
            yield leadership

    def _forward(self, now: float, message: Message) -> Iterator[Message]:
        leadership = self._election.leadership(now)
        ends = ends_of(message, leadership.host)
        if ends is None or ends[0] != self._node:
            self._dropped["no host" if ends is None else "not for this machine to send"] += 1
        elif getattr(message, "term", leadership.term) != leadership.term:
            self._dropped["old term"] += 1
        elif ends[1] not in self._nodes:
            self._dropped["unknown receiver"] += 1
        elif ends[1] == self._node:
            yield from self._deliver(now, message)
        else:
            self._send(now, ends[1], message)

    def _on_packet(self, now: float, sender: int, packet: bytes) -> Iterator[Message]:
        term, message = self._peers.open(now, sender, packet)
        if isinstance(message, Ballot):
            self._send_ballots(now, self._election.receive(now, sender, message))
        elif not isinstance(message, ClockNote):
            leadership = self._election.leadership(now)
            if ends_of(message, leadership.host) != (sender, self._node):
                raise RejectedError("wrong sender or receiver")
            terms = {term, getattr(message, "term", term)}
            direct = TOPIC_OF[type(message)].route is Route.DRONE_TO_GROUND
            if sender == leadership.host and terms != {leadership.term} and not direct:
                raise RejectedError("old term")
            yield from self._deliver(now, message)

    def _deliver(self, now: float, message: Message) -> Iterator[Message]:
        """A message has reached the machine that it is for."""
        match message:
            case Brief():
                self._briefing = max(self._briefing, message.briefing, key=lambda b: b.version)
                yield from self._forward(now, Briefed(self._node, *self._briefing.version))
            case Recall():
                history, paths = self._reports.history(now), tuple(self._paths)
                answer = Recollection(self._node, message.term, self._briefing, paths, history)
                yield from self._forward(now, answer)
            case SoloCommand():
                own = self._reports.history(now)  # What the drone's answer depends on.
                busy = now < self._swarm_flew_at + HOST_SERVICE_SILENCE_S
                yield replace(own, problem="the swarm is in the air") if busy else own
                yield message
            case Order() if self._reports.solo(now):
                if message.action is not Action.WAIT:
                    yield Summons(message.action)
            case Order(path=path):
                if message.action is not Action.WAIT:
                    self._swarm_flew_at = now
                if path and (not self._paths or self._paths[-1].plan != path.plan):
                    self._paths.append(path)
                yield message
            case _:
                yield message

    def _send_ballots(self, now: float, ballots: Outgoing) -> None:
        if self._election.vote != self._stored:
            try:
                self._votes.save(self._election.vote)
            except OSError as error:
                # It still hears the host, but what it might forget it must not promise.
                if "vote not stored" not in self._dropped:
                    log.error("taking no part in elections: the vote can't be stored: %s", error)
                self._dropped["vote not stored"] += len(ballots)
                self._election.withdraw(now, self._stored)
                return
            self._stored = self._election.vote
        for peer, ballot in ballots:
            self._send(now, peer, ballot)

    def _send(self, now: float, peer: int, message: Message) -> None:
        packet = self._peers.seal(now, self._election.vote.term, message)
        if len(packet) > MAX_PACKET_BYTES:
            self._dropped["oversize"] += 1
            return
        self._sent_bytes += len(packet)
        self._radio.send(peer, packet)
