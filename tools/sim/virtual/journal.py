"""Writes what each service logs in virtual time to a file of its own, as real processes do."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from lampyrid.tools.sim.virtual.kernel import Kernel, Machine


class _Journal(logging.Handler):
    def __init__(self, kernel: Kernel, folders: Mapping[Machine, Path]) -> None:
        super().__init__()
        self._kernel = kernel
        self._folders = folders

    def emit(self, record: logging.LogRecord) -> None:
        process = self._kernel.running
        if process and process.machine in self._folders:
            with (self._folders[process.machine] / f"{process.name}.log").open("a") as file:
                file.write(f"{self._kernel.now:.3f} {record.levelname} {record.getMessage()}\n")


@contextmanager
def journal(kernel: Kernel, machines: Mapping[int, Machine], logs: Path) -> Iterator[None]:
    folders = {machine: logs / str(drone) for drone, machine in machines.items()}
    logger, handler = logging.getLogger("lampyrid"), _Journal(kernel, folders)
    level = logger.level
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
