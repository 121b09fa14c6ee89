"""The flight as the host leads it: take off, weave, travel, land. No I/O."""

import logging
import math
from collections.abc import Iterator

from lampyrid.runtime.config.mission import MissionConfig
from lampyrid.runtime.messages.flight import Action, FlightPhase
from lampyrid.runtime.messages.handover import Briefing
from lampyrid.runtime.messages.operation import Command, Phase, Verb
from lampyrid.runtime.messages.planning import PlanRequest
from lampyrid.runtime.timeouts import SETTLING_S
from lampyrid.services.host.drone import AIRBORNE, Drone
from lampyrid.services.host.estimator_client import EstimatorClient
from lampyrid.services.host.formation import Formation
from lampyrid.services.host.launch import Launch
from lampyrid.services.host.planner_client import Intent, PlannerClient
from lampyrid.services.host.roster import Roster
from lampyrid.settings.planning import PlannerSettings

LAUNCH_S = 5.0  # For so long after the operator's command, drones are told to take off.
TAKEOFF_TIMEOUT_S = 40.0
BRAKING_S = 1.0  # For so long, drones are told to brake.

log = logging.getLogger(__name__)


class Mission:
    """Carries on from `briefing`, which is all that is known of earlier hosts."""

    def __init__(
        self,
        now: float,
        briefing: Briefing,
        roster: Roster,
        estimator_client: EstimatorClient,
        config: MissionConfig,
        planner: PlannerSettings,
    ) -> None:
        self.phase, self.reason, self.arrived = briefing.phase, briefing.reason, briefing.arrived
        self.command, self.refusal = briefing.command, briefing.refusal
        self.launch = briefing.launch
        self._roster, self._estimator_client = roster, estimator_client
        self._config, self._planner = config, planner
        self._prepare()
        self._entered, self._took_over = briefing.phase_began, now
        self._launched = self._braked = -math.inf
        self._launching: set[int] = set()
        roster.last_plan = self.earlier_plans = briefing.last_plan
        posts = [post for post in briefing.posts if post.placement.drone in roster]
        self._formation.resume(posts)
        self.planner_client.progress = briefing.progress
        if self.phase not in (Phase.GROUNDED, Phase.MEETING):
            estimator_client.begin(now, briefing.anchors, (post.placement for post in posts))

    def briefing(self, now: float) -> Briefing:
        posts = tuple(self._formation.posts(now))
        return Briefing(
            phase=self.phase,
            phase_began=self._entered,
            reason=self.reason if self.phase is Phase.LANDING else "",
            command=self.command,
            refusal=self.refusal,
            launch=self.launch,
            last_plan=self._roster.last_plan,
            arrived=self.arrived,
            progress=self.planner_client.progress,
            anchors=() if posts else self._estimator_client.anchors,
            posts=posts,
        )

    def action(self, now: float, drone: Drone) -> Action:
        if self.phase is Phase.GROUNDED:
            return Action.WAIT
        recalled = drone.solo and self.phase is Phase.LANDING
        if recalled or self._touching_down or drone.id in self._sent_down:
            return Action.LAND
        if now < self._braked + BRAKING_S:
            return Action.HOLD
        return Action.WAIT if self.phase is Phase.MEETING else Action.FLY

    def launches(self, now: float, drone: Drone) -> bool:
        """Only the host that took the operator's command ever tells a drone to take off."""
        return drone.id in self._launching and now < self._launched + LAUNCH_S

    def has_lost(self, now: float, drone: Drone) -> bool:
        """Whether the swarm flies on a common frame, and this drone's place in it is not known."""
        formed = self.phase in (Phase.HOLDING, Phase.TRAVELLING)
        return formed and now - drone.with_swarm_at > SETTLING_S

    def problem(self, now: float, drone: Drone) -> str:
        """Why the drone is not fit to take off or, in the air, not with the swarm."""
        sensing = drone.report.problem if drone.report and drone.flight else ""
        if self.phase is Phase.GROUNDED:
            return drone.fault(FlightPhase.READY) or sensing
        if self.phase not in (Phase.HOLDING, Phase.TRAVELLING):
            return sensing
        off_plan = "" if drone.course else f"drone {drone.id} has left the plan"
        unplaced = self._estimator_client.fault(now, [drone])
        return drone.fault(FlightPhase.FLYING) or off_plan or unplaced or sensing

    def obey(self, now: float, command: Command, objection: str = "") -> None:
        if command.number > self.command:
            self.command, self.refusal = command.number, objection or self._refusal_of(now, command)
            if not self.refusal:
                self.earlier_plans = self._roster.last_plan

    def step(self, now: float) -> Iterator[PlanRequest]:
        intent = None
        match self.phase:
            case Phase.GROUNDED:
                self._wait(now)
            case Phase.TAKING_OFF:
                self._climb(now)
            case Phase.MEETING:
                self._meet(now)
            case Phase.WEAVING:
                self._weave(now)
                self.earlier_plans = self._roster.last_plan  # A launch weave answers no command.
            case Phase.HOLDING | Phase.TRAVELLING:
                intent = self._travel(now)
            case Phase.LANDING:
                intent = self._descend(now)
        if self.planner_client.cannot_stop:
            log.warning("braking: the way is blocked, and there is no other plan")
            self._braked = now
            self.planner_client.note_braking()
        if intent and now >= self._braked + BRAKING_S:
            yield from self.planner_client.requests(now, intent)

    def _prepare(self) -> None:
        """Forget the last flight."""
        self._launcher = Launch(self._roster, self._config, self._planner.limits)
        self._formation = Formation(
            self._roster, self._estimator_client, self._planner.certificate.window
        )
        self.planner_client = PlannerClient(self._roster, self._formation)
        self._sent_down: set[int] = set()
        self._touching_down = False

    def _enter(self, now: float, phase: Phase) -> None:
        log.info("%s%s", phase, f": {self.reason}" if self.reason else "")
        self.phase, self._entered = phase, now

    def _refusal_of(self, now: float, command: Command) -> str:
        """Carries the command out, unless there is a reason to return."""
        if command.verb is Verb.TAKEOFF:
            return self._take_off(now)
        if self.phase is Phase.GROUNDED or self.phase is Phase.LANDING:
            return "" if command.verb is Verb.LAND else f"the swarm is {self.phase}. Take off first"
        if command.verb is Verb.LAND:
            self._land(now, "")
            return ""
        if command.verb is Verb.GOTO and not command.waypoints:
            return "give at least one waypoint"
        if command.verb is Verb.GOTO:
            self.arrived = False
        elif self.phase is Phase.MEETING:
            self._braked = now
        self.planner_client.go(command.waypoints if command.verb is Verb.GOTO else ())
        if self.phase is Phase.TRAVELLING:
            self._enter(now, Phase.HOLDING)
        return ""

    def _take_off(self, now: float) -> str:
        """In the air, the command takes back the drones that their pilots had taken over."""
        if self.phase is Phase.GROUNDED:
            if obstacle := self._launcher.obstacle():
                return obstacle
            self._prepare()
            self._estimator_client.begin(now, [self._launcher.anchor()])
            self._launching, self.arrived = {drone.id for drone in self._roster}, False
            self._enter(now, Phase.TAKING_OFF)
        else:
            self._launching = {d.id for d in self._roster if d.phase is FlightPhase.RELEASED}
            if not self._launching or self.phase is Phase.LANDING:
                return f"the swarm is {self.phase}"
        used = (drone.flight.launch for drone in self._roster if drone.flight)
        self.launch, self._launched = max([self.launch, *used]) + 1, now
        return ""

    def _wait(self, now: float) -> None:
        self.reason = self._launcher.obstacle()
        if any(drone.solo for drone in self._roster):
            self._prepare()
            self.reason, self.arrived = "", False
            self._enter(now, Phase.MEETING)
        elif self._roster.any_airborne:
            self._land(now, "a drone is in the air with no mission")

    def _meet(self, now: float) -> None:
        """The drones fly solo. Once all of them wait at the meeting place, they become a swarm."""
        awaited = [str(d.id) for d in self._roster if not (d.solo and d.solo.waiting)]
        self.reason = f"waiting for drone {', '.join(awaited)}" if awaited else ""
        if not awaited:
            self._estimator_client.begin(now, [self._launcher.anchor()])
            self._enter(now, Phase.WEAVING)
        elif now > self._took_over + SETTLING_S and not any(d.solo for d in self._roster):
            self._enter(now, Phase.GROUNDED)

    def _climb(self, now: float) -> None:
        waiting_for = self._roster.fault(FlightPhase.FLYING)
        told = now > self._entered + LAUNCH_S
        failed = told and any(d.flight and d.phase not in AIRBORNE[:2] for d in self._roster)
        if not waiting_for:
            self._enter(now, Phase.WEAVING)
        elif failed or now > self._entered + TAKEOFF_TIMEOUT_S:
            self._land(now, f"the take-off failed: {waiting_for}")

    def _weave(self, now: float) -> None:
        """Every drone must be placed once, or the others could not keep clear of it."""
        self.reason = self._roster.fault(FlightPhase.FLYING) or self._estimator_client.fault(
            now, self._roster
        )
        left = any(drone.phase not in (None, FlightPhase.FLYING) for drone in self._roster)
        if not self.reason and all(drone.course for drone in self._roster):
            self._formation.form(now)
            for drone in self._roster:
                drone.with_swarm_at = now
            self._enter(now, Phase.HOLDING)
        elif displaced := self._launcher.displaced():
            self._land(now, displaced)
        elif left or now > self._entered + self._config.localize_timeout_s:
            self._land(now, f"no common frame was found: {self.reason}")
        else:
            self._launcher.weave(now)

    def _travel(self, now: float) -> Intent | None:
        members = self._formation.members(now)
        # A drone on its own needs no estimate: its frame is the only one that matters.
        unplaced = self._estimator_client.fault(now, members) if len(members) > 1 else ""
        missing = self._missing(now, members)
        self.reason = unplaced or missing or self.planner_client.reason
        going = bool(self.planner_client.progress.left(now))
        settling = now < self._took_over + SETTLING_S
        flying = [drone for drone in self._roster if drone.phase in AIRBORNE]
        if all(drone.id in self._sent_down for drone in flying) and not (missing or settling):
            self._land(now, f"no drone can go on: {self.reason}".removesuffix(": "))
            return None
        if self.phase is Phase.HOLDING and going:
            self._enter(now, Phase.TRAVELLING)
        elif self.phase is Phase.TRAVELLING and not going:
            self.arrived = True
            self._enter(now, Phase.HOLDING)
        elif self.phase is Phase.TRAVELLING and self.planner_client.is_stuck(now):
            self.planner_client.go(())
            self.planner_client.reason = self.reason = (
                f"the route was given up. {self.reason}".rstrip()
            )
            self._enter(now, Phase.HOLDING)
        if unplaced:
            return Intent.WEAVE_WIDE
        if not (going or self.arrived):
            return Intent.WEAVE
        return Intent.FINISH if missing else Intent.GO

    def _missing(self, now: float, members: list[Drone]) -> str:
        """Names the drones that are worth waiting for. Sends down those that stay lost."""
        awaited = []
        for drone in self._roster:
            if drone in members and (
                len(members) == 1 or not self._estimator_client.fault(now, [drone])
            ):
                drone.with_swarm_at = now
                continue
            out_s = now - drone.with_swarm_at
            if drone.phase is FlightPhase.FLYING and out_s > self._config.localize_timeout_s:
                self._sent_down.add(drone.id)
            if drone.phase in (None, FlightPhase.FLYING) and out_s < self._config.wait_for_lost_s:
                awaited.append(self.problem(now, drone))
        return "; ".join(dict.fromkeys(filter(None, awaited)))

    def _land(self, now: float, reason: str) -> None:
        self.reason = reason
        self._launching.clear()
        self.planner_client.go(())
        self._enter(now, Phase.LANDING)

    def _descend(self, now: float) -> Intent | None:
        """Stop together first: drones that brake each on their own may cross."""
        flights = [drone.flight for drone in self._roster if drone.flight]
        at_rest = all(now >= flight.rest_time for flight in flights if flight.rest)
        self._touching_down |= at_rest and not self._roster.awaits_answer
        if not self._roster.any_airborne and now > max(self._entered, self._took_over) + SETTLING_S:
            self._estimator_client.end()
            self._prepare()
            self._enter(now, Phase.GROUNDED)
            return None
        return None if self._touching_down else Intent.STOP
