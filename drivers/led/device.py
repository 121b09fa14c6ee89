"""What every LED offers. Its methods raise `OSError` when the device fails."""

from typing import Protocol

from lampyrid.vision.blink import Pattern


class Led(Protocol):
    def play(self, pattern: Pattern) -> bool:
        """Hand the pattern to the device. False if it can't keep time itself, and needs `set`."""

    def set(self, lit: bool) -> None: ...

    def close(self) -> None:
        """Go dark and release the device."""
