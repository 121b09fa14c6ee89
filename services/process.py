"""The life of one service's process."""

import gc
import logging
import os
import pickle
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from lampyrid.errors import InputError, NoResultError
from lampyrid.runtime.bus import Publisher
from lampyrid.runtime.config.drone import DroneConfig, load_config
from lampyrid.runtime.runner import serve
from lampyrid.runtime.service import Service
from lampyrid.services.table import SERVICE_NAMED, ServiceEntry


def run_service(name: str, config_file: str | Path, overrides: Sequence[str] = ()) -> None:
    """Returns on SIGINT or SIGTERM."""
    entry = SERVICE_NAMED.get(name)
    if entry is None:
        raise InputError(f"There is no service `{name}`. Choose from: {', '.join(SERVICE_NAMED)}.")
    config = load_config(Path(config_file), overrides)
    stamp = "" if "JOURNAL_STREAM" in os.environ else "%(asctime)s "
    logging.basicConfig(level=logging.INFO, format=f"{stamp}%(levelname)s %(message)s")
    run_dir = Path(config.run_dir)
    # The publisher comes first, so that a second copy stops before it touches any device.
    with closing(Publisher(run_dir, name)) as outbox, closing(_create(entry, config)) as service:
        # What is loaded by now lives for ever, and walking through it would be most of each pause.
        gc.collect()
        gc.freeze()
        pid_file(run_dir, name).write_text(f"{os.getpid()}\n")
        serve(entry.wrap(service, config), name, entry.hears, outbox, run_dir)


def pid_file(run_dir: Path, name: str) -> Path:
    """Names the last process of this service to have finished starting."""
    return run_dir / f"{name}.pid"


def _create(entry: ServiceEntry, config: DroneConfig) -> Service:
    try:
        return entry.create(config)
    except (EOFError, pickle.UnpicklingError):
        # A power cut just after compiling leaves cut files, on which numba would fail for ever.
        cache = os.environ.get("NUMBA_CACHE_DIR")
        if not (entry.compiles and cache):
            raise
        for path in Path(cache).glob("*/*.nb[ic]"):
            path.unlink()
        raise NoResultError(
            f"The kernels in {cache} were damaged, and are deleted. The next start compiles them."
        ) from None
