"""Bytes to MAVLink messages and back.

pymavlink packs and unpacks. Finding the frames is done here, because its parser trusts any start
byte, and then loses the good frames that follow a false one.
"""

import re
import struct
from collections.abc import Collection
from typing import Any, TypeAlias

from pymavlink.dialects.v20 import ardupilotmega

mavlink: Any = ardupilotmega
Packet: TypeAlias = Any
"""A pymavlink message. Ask its kind with `get_msgId`: some have a field that hides `id`."""

_START = re.compile(b"[\xfd\xfe]")
_LONGEST_HEADER = 10  # Bytes, in MAVLink 2.
_CHECKSUM = 2  # Bytes.
_SIGNATURE = 13  # Bytes, in a frame whose flag says that it is signed.


class CurrentMode(ardupilotmega.MAVLink_message):  # type: ignore[misc]
    """MAVLink's CURRENT_MODE, which pymavlink has only in dialects that are far slower to load."""

    id, msgname, crc_extra = 436, "CURRENT_MODE", 193
    fieldnames = ordered_fieldnames = ("custom_mode", "intended_custom_mode", "standard_mode")
    fieldtypes = ("uint32_t", "uint32_t", "uint8_t")
    orders, lengths, array_lengths = (0, 1, 2), (1, 1, 1), (0, 0, 0)
    unpacker = struct.Struct("<IIB")

    def __init__(self, custom_mode: int, intended_custom_mode: int, standard_mode: int) -> None:
        super().__init__(self.id, self.msgname)
        self.custom_mode, self.intended_custom_mode = custom_mode, intended_custom_mode
        self._values = custom_mode, intended_custom_mode, standard_mode

    def pack(self, mav: Any, force_mavlink1: bool = False) -> Any:
        return self._pack(mav, self.crc_extra, self.unpacker.pack(*self._values))


mavlink.mavlink_map.setdefault(CurrentMode.id, CurrentMode)


class Encoder:
    """Gathers outgoing frames. Call the `..._send` methods of `mav`, then `take`."""

    def __init__(self, system: int, component: int) -> None:
        self._frames: list[bytes] = []
        self.mav = mavlink.MAVLink(self, system, component)

    def write(self, frame: bytes) -> None:
        self._frames.append(frame)

    def take(self) -> bytes:
        data = b"".join(self._frames)
        self._frames.clear()
        return data


class Decoder:
    """Reads MAVLink 1 and 2, and unpacks only the messages whose ids are `wanted`."""

    def __init__(self, wanted: Collection[int]) -> None:
        self.skipped_bytes = 0
        self._wanted = frozenset(wanted)
        self._mav = mavlink.MAVLink(None)
        self._rest = b""

    def feed(self, data: bytes) -> list[Packet]:
        buffer, offset, packets = self._rest + data, 0, list[Packet]()
        while offset < len(buffer):
            found = _START.search(buffer, offset)
            start = found.start() if found else len(buffer)
            self.skipped_bytes += start - offset
            offset = start
            length = self._read_frame(buffer, start, packets)
            if length is None:
                break
            self.skipped_bytes += length == 0
            offset += length or 1
        self._rest = buffer[offset:]
        return packets

    def _read_frame(self, buffer: bytes, start: int, packets: list[Packet]) -> int | None:
        """The length of the frame at `start`: 0 if there is none, None if it is too soon to say."""
        header = buffer[start : start + _LONGEST_HEADER]
        if len(header) < 6 or (header[0] == 0xFD and len(header) < _LONGEST_HEADER):
            return None
        if header[0] == 0xFE:
            number, flags, end = header[5], 0, start + 6 + header[1]
        else:
            number = int.from_bytes(header[7:], "little")
            flags, end = header[2], start + _LONGEST_HEADER + header[1]
        kind = mavlink.mavlink_map.get(number)
        # Newer firmware may append fields to a MAVLink 2 message, but never to one of MAVLink 1.
        if kind is None or flags > 1 or (header[0] == 0xFE and header[1] > kind.unpacker.size):
            return 0
        stop = end + _CHECKSUM + flags * _SIGNATURE
        if stop > len(buffer):
            return None
        if number in self._wanted:
            try:
                packets.append(self._mav.decode(bytearray(buffer[start:stop])))
            except mavlink.MAVError:
                return 0
        else:
            checksum = mavlink.x25crc(buffer[start + 1 : end] + bytes([kind.crc_extra])).crc
            if checksum != int.from_bytes(buffer[end : end + _CHECKSUM], "little"):
                return 0
        return stop - start
