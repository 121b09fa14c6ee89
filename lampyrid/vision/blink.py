"""What each drone's LED does. The tables are a protocol between drones, so entries never change."""

import math
from dataclasses import dataclass
from itertools import groupby

from lampyrid.errors import InputError

_CODE_BITS = 24
# A frame and a half at 60 Hz: every bit is seen, whatever the phase between LED and camera.
_CODE_BIT_MS = 25
# From a greedy search. However two codes are rotated, they differ in 6 bits or more (8 among the
# first eight) and agree for at most 16 in a row. None is dark for more than 2 bits or lit for
# more than 4, and none has a strong spectral line, which would let a flickering lamp resemble it.
_CODES = (
    *(0x35BBD5, 0x2CCCD7, 0x29B4AF, 0x2D32F3, 0x2D773D, 0x26BC9D, 0x2E9AA7, 0x367757),
    *(0x26A74F, 0x26DBDB, 0x299D75, 0x29CB5B, 0x25EA75, 0x29E573, 0x2734BB, 0x2ED5AF),
    *(0x2657B5, 0x24CDEB, 0x25AF7B, 0x2F56CF, 0x3575B7, 0x26E957, 0x39CF3D, 0x3ACEBB),
    *(0x26BA73, 0x2ABCD3, 0x2BD76B, 0x2D5D33, 0x26CD3D, 0x2EB79B, 0x25A5D7, 0x297AAB),
    *(0x2672DD, 0x359EBB, 0x2A7675, 0x2A6DB3, 0x29A9E7, 0x2AB367, 0x26A6F5, 0x3B5A7B),
    *(0x274EF7, 0x24F72B, 0x2B4DD5, 0x279537, 0x279E6F, 0x2B2B3D, 0x25D55B, 0x2959BD),
)
# Whole milliseconds, as the kernel plays them, about 1 Hz apart. They avoid 10 Hz and 20 Hz,
# which is how lamps on 50 Hz mains appear at 60 frames a second.
_HALF_PERIODS_MS = (42, 36, 31, 38, 29, 62, 45, 28, 55, 33, 71, 23, 26, 22, 24, 21)
_TABLE_FRAME_RATE_HZ = 60.0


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
