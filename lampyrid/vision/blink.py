"""What each drone's LED does. The tables are a protocol between drones, so entries never change."""

import math
from dataclasses import dataclass
from itertools import groupby

from lampyrid.errors import InputError

_CODE_BITS = 24  # A code repeats every 0.6 s, so an id takes about that long to read.
# A frame and a half at 60 Hz: every bit is seen, whatever the phase between LED and camera.
_CODE_BIT_MS = 25
# However two codes are rotated, they differ in 6 bits or more and agree for at most 17 in a row.
# None is dark for more than 2 bits or lit for more than 5. They come from a greedy search that
# took first those least like any stretch of any square wave, which is what a flickering lamp is.
_CODES = (
    *(0x35353D, 0x29795D, 0x275A75, 0x26A9BD, 0x2EB97B, 0x2B95D3, 0x2EA69D, 0x25C97B),
    *(0x29EA75, 0x37A76B, 0x2ED4FB, 0x272CAF, 0x26BADF, 0x2B3ACD, 0x2B9AA7, 0x2572DD),
    *(0x2A6B3D, 0x2A72D7, 0x2A74AF, 0x29A9D7, 0x26BD65, 0x2BD37B, 0x2B2D5B, 0x2ED7A7),
    *(0x276D7D, 0x27B797, 0x2BCDF5, 0x27564F, 0x2F32FB, 0x2B359D, 0x29A7B5, 0x2CEAD3),
    *(0x2CD33D, 0x369F57, 0x26E55B, 0x26EA6B, 0x25B35B, 0x2A6E9B, 0x26DCB5, 0x2967CD),
    *(0x375AEB, 0x2CF5DD, 0x3BDB55, 0x2ABCB3, 0x2653ED, 0x2B7B67, 0x24B5F3, 0x373B4F),
)
# Whole milliseconds, as the kernel plays them, about 1 Hz apart. They avoid 10 Hz and 20 Hz,
# which is how lamps on 50 Hz mains appear at 60 frames a second.
_HALF_PERIODS_MS = (42, 36, 31, 38, 29, 62, 45, 28, 55, 33, 71, 23, 26, 22, 24, 21)
_TABLE_FRAME_RATE_HZ = 60.0  # The frame rate for which the times above are given.


@dataclass(frozen=True, slots=True)
class Pattern:
    """Bits that repeat without end; True is lit."""

    bits: tuple[bool, ...]
    bit_ms: int

    @property
    def period_s(self) -> float:
        return len(self.bits) * self.bit_ms / 1000

    def runs(self) -> list[tuple[bool, int]]:
        """One period, as levels and the milliseconds for which each is held."""
        return [(lit, len(list(run)) * self.bit_ms) for lit, run in groupby(self.bits)]


def reading_rate_hz(scheme: str, frame_rate_hz: float) -> float:
    """How many frames a second tell something new of the patterns: frequencies never speed up."""
    return frame_rate_hz if scheme == "code" else min(frame_rate_hz, _TABLE_FRAME_RATE_HZ)


def pattern_for(drone: int, scheme: str, frame_rate_hz: float) -> Pattern:
    """A drone's `code` or `frequency`, at a pace that cameras of `frame_rate_hz` can follow."""
    count = len(_CODES if scheme == "code" else _HALF_PERIODS_MS)
    if not 1 <= drone <= count:
        other = "" if scheme == "code" else f", or use the `code` scheme for up to {len(_CODES)}"
        raise InputError(
            f"Drone {drone} has no blink {scheme}. Number the drones from 1 to {count}{other}."
        )
    pace = _TABLE_FRAME_RATE_HZ / frame_rate_hz
    if scheme == "code":
        digits = f"{_CODES[drone - 1]:0{_CODE_BITS}b}"
        return Pattern(tuple(digit == "1" for digit in digits), round(_CODE_BIT_MS * pace))
    # Only slowed, and by a whole factor: rounding would bring neighbouring frequencies together.
    return Pattern((True, False), _HALF_PERIODS_MS[drone - 1] * math.ceil(pace - 0.05))
