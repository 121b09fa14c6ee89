"""Makes sure that no process outlives the simulator."""

import ctypes
import signal

_PR_SET_PDEATHSIG = 1  # From linux/prctl.h.
_prctl = getattr(ctypes.CDLL(None), "prctl", None)


def die_with_parent() -> None:
    """For a child to call before it runs its program. It holds even if the parent is killed."""
    if _prctl:
        _prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
