"""What happened in a logged flight, as a list of events and some totals."""

import math
from collections import Counter
from dataclasses import dataclass, field

from lampyrid.runtime.messages.base import Message
from lampyrid.runtime.messages.estimation import Estimate
from lampyrid.runtime.messages.flight import FlightPhase, FlightState
from lampyrid.runtime.messages.handover import Resignation
from lampyrid.runtime.messages.odometry import Odometry
from lampyrid.runtime.messages.operation import Phase, SwarmStatus
from lampyrid.runtime.messages.planning import PlanBlocked, PlanResult
from lampyrid.runtime.messages.recording import RecorderHealth, Step
from lampyrid.runtime.messages.report import Report
from lampyrid.runtime.messages.solo import SoloStatus
from lampyrid.runtime.messages.vision import CameraHealth
from lampyrid.runtime.topics import TOPIC_OF
from lampyrid.tools.analysis.logs.flights import FlightLog

_TOLD: tuple[type[Message], ...] = (
    SwarmStatus, Estimate, PlanResult, PlanBlocked, Resignation,
    FlightState, Odometry, CameraHealth, RecorderHealth, Report, SoloStatus,
    *Step.__subclasses__(),
)  # fmt: skip
_ON_THE_GROUND = (FlightPhase.NOT_READY, FlightPhase.READY)


@dataclass
class FlightEvents:
    """`troubles` are those of the `events` that should not happen in a good flight."""

    events: list[tuple[float, str]] = field(default_factory=list)
    troubles: list[tuple[float, str]] = field(default_factory=list)
    estimates: list[tuple[float, str, float | None]] = field(default_factory=list)
    plans: Counter[str] = field(default_factory=Counter)
    hosts: list[int] = field(default_factory=list)
    flew: set[int] = field(default_factory=set)
    landed: set[int] = field(default_factory=set)
    arrived: bool = False
    tracking_error_m: float = 0.0
    least_battery: float = math.inf


def tell(flight: FlightLog) -> FlightEvents:
    finder = _EventFinder()
    of_the_swarm = []
    for drone, time, message, _ in flight.read(*_TOLD):
        if isinstance(message, SwarmStatus | Estimate | PlanResult | PlanBlocked | Resignation):
            of_the_swarm.append((time, message))
        elif isinstance(message, Report):
            for part in filter(None, (*message.odometry, message.flight)):
                finder.of_drone(time, message.drone, part)
        else:
            finder.of_drone(time, drone, message)
    for time, message in sorted(of_the_swarm, key=lambda it: it[0]):
        finder.of_swarm(time, message)
    return finder.finish()


class _EventFinder:
    def __init__(self) -> None:
        self._found = FlightEvents()
        self._last: dict[object, object] = {}
        self._states: dict[int, tuple[float, FlightState]] = {}

    def of_swarm(self, time: float, message: Message) -> None:
        happened = self._found
        match message:
            case SwarmStatus():
                self._swarm_status(time, message)
            case Estimate():
                happened.estimates.append((time, message.status, message.certificate_eigenvalue))
                usable = message.status in ("certified", "tracked")
                if self._changed("usable", usable, False):
                    text = _because(f"the estimate is {message.status}", message.reason)
                    self._note(time, text, trouble=not usable)
            case PlanResult():
                happened.plans[message.status] += 1
                if self._changed("plan", message.status, "ok") and message.status != "ok":
                    self._note(time, _because(f"a plan is {message.status}", message.reason))
            case PlanBlocked() if self._changed("blocked", message.plan, None):
                self._note(time, "a new obstacle is on the plan")
            case Resignation() if self._changed("resigned", message.term, None):
                self._note(time, _because("the host resigns", message.reason), trouble=True)

    def of_drone(self, time: float, drone: int, message: Message) -> None:
        state = self._states.get(drone)
        airborne = state is not None and state[1].phase not in _ON_THE_GROUND
        text = ""
        match message:
            case FlightState():
                self._flight_state(time, drone, message)
            case Odometry(valid=True):
                self._last["valid", drone] = True
                if self._changed(("epoch", drone), message.epoch, message.epoch):
                    text = f"the odometry of drone {drone} is reset"
            case Odometry() if self._changed(("valid", drone), False, False):
                text = _because(f"drone {drone} has no odometry", message.reason)
            case CameraHealth() if self._changed(
                ("camera", drone, message.camera), message.problem
            ):
                text = message.problem and f"drone {drone}: {message.problem}"
            case RecorderHealth() if self._changed(("recorder", drone), message.problem):
                text = message.problem and f"drone {drone} is {message.problem}"
            case SoloStatus() if self._changed(("solo", drone), message.phase, None):
                if message.phase in (Phase.TRAVELLING, Phase.HOLDING, Phase.MEETING):
                    what = (
                        "at the meeting place" if message.phase is Phase.MEETING else message.phase
                    )
                    self._note(time, _because(f"drone {drone}, solo, is {what}", message.reason))
            case Step():
                name = TOPIC_OF[type(message)].publisher
                is_first = self._changed((name, drone), "has run")
                if message.number == 0 and not is_first:
                    text = f"the {name} of drone {drone} has restarted"
        if text:
            self._note(time, text, trouble=airborne)

    def finish(self) -> FlightEvents:
        for drone, (time, state) in self._states.items():
            if state.phase not in _ON_THE_GROUND:
                self._note(time, f"the log of drone {drone} ends in the air", trouble=True)
            elif drone in self._found.flew:
                self._found.landed.add(drone)
        self._found.events.sort(key=lambda event: event[0])
        self._found.troubles.sort(key=lambda event: event[0])
        return self._found

    def _swarm_status(self, time: float, status: SwarmStatus) -> None:
        happened = self._found
        if self._changed("host", status.host, None):
            self._note(time, f"drone {status.host} is host", trouble=bool(happened.estimates))
            happened.hosts.append(status.host)
        if self._changed("arrived", status.arrived, status.arrived) and status.arrived:
            happened.arrived = True
            self._note(time, "the swarm has arrived")
        if self._changed("phase", status.phase, Phase.GROUNDED):
            reason = status.reason if status.phase in (Phase.HOLDING, Phase.LANDING) else ""
            text = _because(f"the swarm is {status.phase}", reason)
            self._note(time, text, trouble=bool(reason) and status.phase is Phase.LANDING)
        if self._changed("command", status.command, status.command) and status.refusal:
            self._note(time, _because("a command is refused", status.refusal))

    def _flight_state(self, time: float, drone: int, state: FlightState) -> None:
        happened, before = self._found, self._states.get(drone)
        self._states[drone] = time, state
        if state.phase in _ON_THE_GROUND:
            if before and before[1].phase not in _ON_THE_GROUND:
                self._note(time, f"drone {drone} has landed")
            return
        happened.flew.add(drone)
        happened.tracking_error_m = max(happened.tracking_error_m, state.tracking_error_m)
        if state.battery is not None:
            happened.least_battery = min(happened.least_battery, state.battery)
        # Reasons may hold figures that change with every message.
        gist = state.phase, "".join(filter(str.isalpha, state.reason))
        routine = state.phase is FlightPhase.FLYING and not state.reason
        if self._changed(("phase", drone), gist) and not routine:
            text = _because(f"drone {drone} is {state.phase}", state.reason)
            self._note(
                time, text, trouble=bool(state.reason) or state.phase is FlightPhase.RELEASED
            )

    def _changed(self, key: object, value: object, at_first: object = "") -> bool:
        before, self._last[key] = self._last.get(key, at_first), value
        return value != before

    def _note(self, time: float, text: str, *, trouble: bool = False) -> None:
        self._found.events.append((time, text))
        if trouble:
            self._found.troubles.append((time, text))


def _because(text: str, reason: str) -> str:
    return f"{text}: {reason}" if reason else text
