"""What every odometry source delivers."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from lampyrid.geometry import Quaternion, Vector

MAX_MAGNITUDE = 1e8
"""Above any coordinate on Earth. Larger values come from a diverged estimator."""


class Sample(NamedTuple):
    """A sensor's pose in its source's world frame, stamped on the local clock.

    `resets` changes whenever the source knows that its frame jumped, and `restarts` when its
    program has started again. `fault` says why the pose is not to be used, if it is not.
    """

    time: float
    position: Vector = (0.0, 0.0, 0.0)
    orientation: Quaternion = (0.0, 0.0, 0.0, 1.0)
    velocity: Vector | None = None
    resets: int = 0
    fault: str = ""
    restarts: int = 0


class Source(Protocol):
    @property
    def problem(self) -> str:
        """What to tell the user if no sample comes."""

    def read(self, now: float) -> list[Sample]:
        """The samples that have come since the last call. Never blocks."""

    def descriptors(self) -> Sequence[int]: ...

    def close(self) -> None: ...


def plausible(*values: float) -> bool:
    """False for NaN too."""
    return sum(map(abs, values)) < MAX_MAGNITUDE
