"""Notices a service on this drone that has stopped publishing."""

from collections.abc import Mapping

from lampyrid.runtime.messages.base import Message
from lampyrid.runtime.messages.link import Leadership
from lampyrid.runtime.messages.vision import Bearings, CameraHealth

_PUBLISHERS: Mapping[type[Message], str] = {
    Leadership: "link",
    Bearings: "bearings",
    CameraHealth: "camera",
}
"""Topics that come steadily whatever happens. The odometry has failsafes of its own."""


class Liveness:
    """A service counts from when it is first heard, since a drone need not run them all."""

    def __init__(self) -> None:
        self._heard_at: dict[str, float] = {}

    def hear(self, now: float, message: Message) -> None:
        if name := _PUBLISHERS.get(type(message)):
            self._heard_at[name] = now

    def quietest(self, now: float) -> tuple[float, str]:
        """The longest silence, and whose it is."""
        return max(((now - at, name) for name, at in self._heard_at.items()), default=(0.0, ""))
