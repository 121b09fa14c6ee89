"""The base of the sources whose reads block, and so happen in a thread of their own."""

import threading
from abc import ABC, abstractmethod
from collections import deque

from lampyrid.drivers.camera.source import Frame

QUEUE_FRAMES = 16
"""A quarter of a second at 60 Hz, to ride out a stall of the service."""
_CLOSE_TIMEOUT_S = 2.0  # A thread that is stuck in its device is then left behind.


class ThreadedSource(ABC):
    """A subclass calls this constructor last, because it starts the thread."""

    def __init__(self) -> None:
        self.problem = ""
        self._frames: deque[Frame] = deque(maxlen=QUEUE_FRAMES)
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._produce, daemon=True)
        self._thread.start()

    def read(self, now: float) -> Frame | None:
        return self._frames.popleft() if self._frames else None

    def close(self) -> None:
        self._closing.set()
        self._thread.join(_CLOSE_TIMEOUT_S)

    @abstractmethod
    def _produce(self) -> None:
        """Append to `_frames` until `_closing` is set."""
