"""What every source of frames offers."""

from dataclasses import dataclass
from typing import Protocol

from lampyrid.vision.blobs import Image


@dataclass(frozen=True, slots=True, eq=False)
class Frame:
    """`time` is the capture time on this machine's monotonic clock, in seconds."""

    time: float
    image: Image


class FrameSource(Protocol):
    problem: str
    """Why there are no frames, or what is wrong with them. Empty when all is well."""

    def read(self, now: float) -> Frame | None:
        """The oldest frame not read yet, if there is one. Never blocks.

        Its pixels may be overwritten by the next call.
        """

    def close(self) -> None: ...
