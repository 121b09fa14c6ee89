"""Gives the pilot's mode back if our Land command crossed it on the wire."""

from lampyrid.drivers.autopilot.session import Session

_CROSSING_S = 1.0  # A command that was already sent shows its effect within this.


class ModeRestorer:
    """Lasts from the moment when the pilot's `mode` was seen."""

    def __init__(self, now: float, mode: int) -> None:
        self._mode = mode
        self._until = now + _CROSSING_S

    def step(self, now: float, session: Session) -> None:
        telemetry, firmware = session.telemetry, session.firmware
        if now > self._until or firmware is None or telemetry.failsafe or not telemetry.armed:
            return
        if telemetry.mode == firmware.land_mode:
            self._until = now
            session.commands.send_once(session.target, firmware.enter(self._mode))
        else:
            self._mode = telemetry.mode
