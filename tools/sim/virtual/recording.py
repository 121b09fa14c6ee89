"""The recorder on a machine in virtual time."""

from pathlib import Path

from lampyrid.runtime import wire
from lampyrid.runtime.config.drone import DroneConfig
from lampyrid.runtime.log.store import LogStore
from lampyrid.runtime.log.writer import Heard
from lampyrid.runtime.messages.base import Message
from lampyrid.services.recorder import RecorderService, origin
from lampyrid.tools.sim.virtual.kernel import Machine, Process

RECORDER = "recorder"
FREE_BYTES = 32 * 10**9  # The real figure would make two runs' logs differ.


class MemoryFeed:
    """Packs and numbers a machine's messages as real publishers do, while its recorder runs."""

    def __init__(self, machine: Machine) -> None:
        self._machine = machine
        self._batch: list[Heard] = []
        self._headers: dict[tuple[str, Process | None], tuple[int, int]] = {}
        machine.wiretap = self._hear

    def take(self) -> list[Heard]:
        batch, self._batch = self._batch, []
        return batch

    def close(self) -> None:
        self._batch = []

    def _hear(self, publisher: str, message: Message) -> None:
        speaker = publisher, self._machine.processes.get(publisher)
        session, sequence = self._headers.get(speaker, (len(self._headers) + 1, 0))
        self._headers[speaker] = session, sequence + 1
        if RECORDER in self._machine.processes:
            header = wire.Header(session, sequence + 1, self._machine.now)
            self._batch.append((publisher, wire.encode(header, message)))


class VirtualRecorder:
    """Makes a drone's recorder, at first and after each kill."""

    def __init__(self, machine: Machine, config: DroneConfig, folder: Path) -> None:
        self._kernel = machine.kernel
        self._feed = MemoryFeed(machine)
        self._config = config
        self._folder = folder
        self._origin = origin(config, f"virtual {machine.clock_offset_s!r}")

    def __call__(self) -> RecorderService:
        self._feed.close()
        store = LogStore(
            self._folder,
            self._config.recorder,
            self._origin,
            lambda: self._kernel.now,
            durable=False,
            free_space=lambda _: FREE_BYTES,
        )
        return RecorderService(self._feed, store)
