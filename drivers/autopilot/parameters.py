"""Checks the parameters that decide what the vehicle does when this computer dies.

As shipped, ArduCopter flies straight on for three seconds and then hovers until its battery is
flat, and PX4 with no transmitter climbs and flies home. Either would cross the swarm. The
parameters are only read: changing them is for the vehicle's owner.
"""

import struct
from collections.abc import Callable, Sequence
from typing import NamedTuple

from lampyrid.drivers.autopilot.codec import Encoder, Packet, mavlink
from lampyrid.runtime.service import Every

_ASK_PERIOD_S = 0.5
_PATIENCE = 6
_BY_NAME = -1


class Requirement(NamedTuple):
    names: tuple[str, ...]
    """What different releases call the parameter."""
    holds: Callable[[float, int], bool]
    """Is given the value and the vehicle's system id."""
    wanted: str


class Parameters:
    """With `bytewise`, as on PX4, an integer's bytes travel in the place of the float."""

    def __init__(self, requirements: Sequence[Requirement], system: int, *, bytewise: bool) -> None:
        self._requirements = requirements
        self._system = system
        self._bytewise = bytewise
        self._faults: dict[Requirement, str] = {}
        self._ask = Every(_ASK_PERIOD_S)
        self._asked = 0

    @property
    def problem(self) -> str:
        unread = [each.names[0] for each in self._requirements if each not in self._faults]
        if unread and self._asked < _PATIENCE:
            return "reading the autopilot's parameters"
        if unread:
            return (
                f"the autopilot doesn't report {', '.join(unread)}. "
                "Check by hand, and set autopilot.check_parameters = false"
            )
        faults = ", ".join(filter(None, self._faults.values()))
        return faults and f"on the autopilot, set {faults}"

    def poll(self, now: float, encoder: Encoder, target: tuple[int, int]) -> None:
        """Goes on asking for those that are wrong, to see them mended."""
        if self._ask.due(now):
            self._asked += 1
            for requirement in self._requirements:
                for name in requirement.names if self._faults.get(requirement) != "" else ():
                    encoder.mav.param_request_read_send(*target, name.encode(), _BY_NAME)

    def read(self, packet: Packet) -> None:
        name, value = packet.param_id, packet.param_value
        if self._bytewise and packet.param_type == mavlink.MAV_PARAM_TYPE_INT32:
            (value,) = struct.unpack("<i", struct.pack("<f", value))
        for requirement in self._requirements:
            if name in requirement.names:
                wanted = requirement.wanted.format(system=self._system)
                fault = f"{name} to {wanted} (it is {value:g})"
                self._faults[requirement] = "" if requirement.holds(value, self._system) else fault
