"""Feeds the estimator and the planner what they were fed in flight, and compares the answers."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import msgspec

from lampyrid.errors import InputError
from lampyrid.formats.toml import convert_settings
from lampyrid.runtime import wire
from lampyrid.runtime.config.drone import DroneConfig
from lampyrid.runtime.log.reader import Entry
from lampyrid.runtime.log.versions import decode_logged, known_settings
from lampyrid.runtime.messages.base import Message
from lampyrid.runtime.messages.recording import Step
from lampyrid.runtime.service import Service
from lampyrid.runtime.topics import TOPIC_NAMED
from lampyrid.services.table import SERVICE_NAMED, SERVICES
from lampyrid.tools.analysis.logs.archive import Boot
from lampyrid.tools.analysis.logs.comparison import ANSWERS, Comparer, Comparison

REPLAYED = tuple(entry.name for entry in SERVICES if entry.step)
TABLES = ("estimator", "planner", "mapper", "mission")
"""All of the configuration that those services read."""


@dataclass
class Findings:
    """`problems` are reasons why the comparisons can't vouch for the flight."""

    comparisons: list[Comparison] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    software: set[str] = field(default_factory=set)
    flown_s: float = 0.0


def replay(boots: Iterable[Boot], overrides: Sequence[str] = ()) -> Findings:
    for override in overrides:
        if override.partition(".")[0].strip() not in TABLES:
            raise InputError(
                f"--set {override}: replay runs the {' and the '.join(REPLAYED)}, which read "
                f"only these tables: {', '.join(TABLES)}."
            )
    findings = Findings()
    for boot in boots:
        _replay_boot(boot, overrides, findings)
        findings.problems += boot.flaws()
    return findings


def logged_config(text: str, source: str, overrides: Sequence[str] = ()) -> DroneConfig:
    """Without the devices, whose settings a later release may judge differently."""
    try:
        tables = msgspec.json.decode(text, type=dict)
    except msgspec.DecodeError:
        raise InputError(f"{source} is damaged. Copy the log from the drone again.") from None
    tables = {key: value for key, value in tables.items() if key in ("id", "fleet", *TABLES)}
    known = known_settings(tables, msgspec.inspect.type_info(DroneConfig))
    return convert_settings(known, DroneConfig, source, overrides)


def _replay_boot(boot: Boot, overrides: Sequence[str], findings: Findings) -> None:
    runs: dict[str, _Run] = {}
    earlier = len(findings.comparisons)
    for entry in boot.entries(lambda publisher, _: publisher in REPLAYED):
        run = runs.get(entry.publisher)
        if run is None or run.session != entry.header.session:
            if run:
                run.end()
            run = runs[entry.publisher] = _Run(boot, entry, overrides, findings)
        run.take(entry)
    for run in runs.values():
        run.end()
    if times := [comparison.time for comparison in findings.comparisons[earlier:]]:
        findings.flown_s += max(times) - min(times)


class _Run:
    """One service, from a start to its end."""

    def __init__(self, boot: Boot, first: Entry, overrides: Sequence[str], findings: Findings):
        self.session = first.header.session
        self._findings = findings
        self._who = f"the {first.publisher} of drone {boot.drone}"
        self._opened_s = boot.files[0].origin.opened_s
        self._comparer = Comparer(boot.drone)
        self._sequence = 0
        self._time = first.header.sent
        self._whole = True
        self._flown: list[Message] = []
        self._replayed: list[Message] | None = None
        start = first.message if isinstance(first.message, Step) and first.message.config else None
        source = f"The configuration in {boot.files[0].path}"
        config = logged_config((start or boot.files[0].origin).config, source, overrides)
        findings.software.add((start or boot.files[0].origin).software)
        self._service: Service | None = SERVICE_NAMED[first.publisher].create(config)

    def take(self, entry: Entry) -> None:
        missing = entry.header.sequence - self._sequence - 1
        if missing:
            self._compare(ended=True)
            self._note_gap(missing, entry.header.sent)
        self._sequence = entry.header.sequence
        if isinstance(entry.message, Step):
            self._compare(ended=False)
            self._time = entry.message.now
            self._step(entry.message)
        elif isinstance(entry.message, ANSWERS):
            self._flown.append(entry.message)

    def end(self) -> None:
        self._compare(ended=True)

    def _note_gap(self, missing: int, time: float) -> None:
        if self._whole:
            first = "the first " if self._sequence == 0 else ""
            self._findings.problems.append(
                f"the log lacks {first}{abs(missing)} messages of {self._who}, before "
                f"{time - self._opened_s:.1f} s"
            )
        self._whole = False

    def _step(self, step: Step) -> None:
        if self._service is None:
            return
        try:
            heard = _heard(step)
        except wire.RejectedError:
            self._findings.problems.append(f"an input of {self._who} can't be read")
            self._service = None
            return
        self._comparer.hear(heard)
        try:
            said = _calls(self._service, step, heard)
            self._replayed = [_as_sent(it) for it in said if isinstance(it, ANSWERS)]
        except Exception as error:  # noqa: BLE001  A crash is what a replay is often run to find.
            self._findings.problems.append(
                f"{self._who} fails at {step.now - self._opened_s:.1f} s with {error!r}"
            )
            self._service = None

    def _compare(self, *, ended: bool) -> None:
        """A service that `ended` at this step need not have got to answer it."""
        flown, replayed = self._flown, self._replayed
        self._flown, self._replayed = [], None
        if replayed is not None:
            time = self._time - self._opened_s
            pairs = itertools.zip_longest(flown, replayed[: len(flown)] if ended else replayed)
            self._findings.comparisons += (self._comparer.compare(time, *it) for it in pairs)


def _heard(step: Step) -> Message | None:
    if not step.heard:
        return None
    name, _, data = step.heard.partition(b"\0")
    topic = TOPIC_NAMED.get(name.decode(errors="replace"))
    if topic is None:
        raise wire.RejectedError("unknown topic")
    return decode_logged(topic, data)[1]


def _calls(service: Service, step: Step, heard: Message | None) -> Iterator[Message]:
    for now in step.ticks:
        yield from service.tick(now)
    yield from service.tick(step.now) if heard is None else service.handle(step.now, heard)


def _as_sent(message: Message) -> Message:
    return wire.decode(wire.encode(wire.Header(0, 0, 0.0), message))[1]
