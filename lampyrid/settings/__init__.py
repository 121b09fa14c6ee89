"""Settings of the library's parts.

They live apart from the algorithms so that a process can read the whole configuration without
importing SciPy or numba.
"""

from typing import Annotated, Literal, TypeAlias

import msgspec

Positive: TypeAlias = Annotated[float, msgspec.Meta(gt=0)]
NonNegative: TypeAlias = Annotated[float, msgspec.Meta(ge=0)]
Frames: TypeAlias = Literal["yaw", "full"]


class Settings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A TOML table. Rules that span keys go in `__post_init__`, which raises `InputError`."""
