"""The message base class, and field types that carry their unit and frame.

Frames, all right-handed:

- `body`: forward, left, up.
- `odometry`: one drone's own drifting frame, z up.
- `common`: the swarm's frame, as the host estimates it.
- `clock`: the monotonic clock of the machine on whose bus the message is.
"""

from dataclasses import dataclass
from typing import Annotated, TypeAlias

import msgspec


@dataclass(frozen=True)
class Unit:
    """Annotates a field. `symbol` is "1" for a pure number; `frame` is None where none applies."""

    symbol: str
    frame: str | None = None


CLOCK = Unit("s", "clock")

# Bounded, because a plain float would let NaN and infinity through.
Finite: TypeAlias = Annotated[float, msgspec.Meta(ge=-1e15, le=1e15)]
Triple: TypeAlias = tuple[Finite, Finite, Finite]
Xyzw: TypeAlias = tuple[Finite, Finite, Finite, Finite]

Time: TypeAlias = Annotated[Finite, CLOCK]
Duration: TypeAlias = Annotated[Finite, Unit("s")]
Metres: TypeAlias = Annotated[Finite, Unit("m")]
Count: TypeAlias = Annotated[int, msgspec.Meta(ge=0), Unit("1")]
NodeId: TypeAlias = Annotated[int, msgspec.Meta(ge=0, le=255), Unit("id")]
OdometryPosition: TypeAlias = Annotated[Triple, Unit("m", "odometry")]
CommonPosition: TypeAlias = Annotated[Triple, Unit("m", "common")]


class Message(msgspec.Struct, frozen=True):
    """Holds plain Python values only: NumPy scalars don't encode."""
