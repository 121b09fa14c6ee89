"""What the flight service must still know after a restart."""

import logging
import os
from pathlib import Path

import msgspec

_RECORD_BYTES = 160  # The longest record, padded so that each covers the one before.

log = logging.getLogger(__name__)


class Record(msgspec.Struct, frozen=True):
    """The numbers make replayed orders void."""

    command: int = 0
    """The newest command to the swarm, heard directly or through the host."""
    halt: int = 0
    """The last direct order to the swarm that was carried out."""
    own: int = 0
    """The last direct order to this drone alone."""
    released: bool = False
    """The pilot or the autopilot took the vehicle, and the operator has not asked for it since."""


class Memory:
    """With no folder it lasts only as long as this object."""

    def __init__(self, state_dir: Path | None = None) -> None:
        self.record = Record()
        self._path = state_dir and state_dir / "flight.json"
        if self._path and self._path.exists():
            try:
                self.record = msgspec.json.decode(self._path.read_bytes(), type=Record)
            except (OSError, msgspec.DecodeError) as error:
                log.warning(
                    "%s can't be read, so a vehicle in flight is left alone: %s", self._path, error
                )
                self.record = Record(released=True)

    def note(self, **changes: int | bool) -> None:
        before, self.record = self.record, msgspec.structs.replace(self.record, **changes)
        if self._path is None or self.record == before:
            return
        # Not synced: that could stall the setpoints, and only a restart in flight has to be met.
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            file = os.open(self._path, os.O_WRONLY | os.O_CREAT, 0o644)
            try:
                os.write(file, msgspec.json.encode(self.record).ljust(_RECORD_BYTES))
            finally:
                os.close(file)
        except OSError as error:
            log.error("orders and the pilot's take-over won't outlast a restart: %s", error)
