"""Turns the host's briefs into changes on their way out, and changes back into briefs. No I/O."""

from collections import deque
from dataclasses import dataclass, field

from lampyrid.runtime.briefing_changes import NOTHING, Snapshot
from lampyrid.runtime.messages.handover import Brief, BriefChange, Briefed, Briefing

KEPT_BRIEFINGS = 8  # At each end. A voter that has missed more is sent a whole one.


@dataclass
class _Written:
    briefing: Briefing
    time: float
    snapshot: Snapshot
    changes: dict[int, bytes] = field(default_factory=dict)
    """From each base, by its name. Most voters have the same one."""


class BriefEncoder:
    """The host's end."""

    def __init__(self) -> None:
        self._written: deque[_Written] = deque(maxlen=KEPT_BRIEFINGS)
        self._held: dict[int, tuple[int, int]] = {}

    def note(self, briefed: Briefed) -> None:
        self._held[briefed.drone] = briefed.term, briefed.revision

    def encode(self, now: float, brief: Brief) -> BriefChange:
        if not self._written or self._written[-1].briefing != brief.briefing:
            self._written.append(_Written(brief.briefing, now, Snapshot.of(brief.briefing, now)))
        newest, held = self._written[-1], self._held.get(brief.drone)
        base = next((it.snapshot for it in self._written if it.briefing.version == held), NOTHING)
        if base.name not in newest.changes:
            newest.changes[base.name] = newest.snapshot.change_from(base)
        return BriefChange(brief.drone, newest.time, base.name, newest.changes[base.name])


class BriefDecoder:
    """A voter's end."""

    def __init__(self) -> None:
        self._snapshots: dict[int, Snapshot] = {}

    def decode(self, change: BriefChange) -> Brief | None:
        """None if the base is not here, as after a restart. Raises `RejectedError`."""
        base = NOTHING if change.base == NOTHING.name else self._snapshots.get(change.base)
        if base is None:
            return None
        snapshot = base.changed(change.change)
        brief = Brief(change.drone, snapshot.briefing(change.time))
        self._snapshots[snapshot.name] = snapshot
        if len(self._snapshots) > KEPT_BRIEFINGS:
            del self._snapshots[next(iter(self._snapshots))]
        return brief
