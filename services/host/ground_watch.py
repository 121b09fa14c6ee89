"""The failsafe for a lost ground station."""

from lampyrid.runtime.config.autopilot import FailsafeConfig
from lampyrid.services.host.roster import Roster

NO_GROUND = "failsafe: the ground station is not heard"


class GroundWatch:
    def __init__(self, now: float, roster: Roster, config: FailsafeConfig) -> None:
        self._roster = roster
        self._config = config
        self._heard_at = now

    def verdict(self, now: float) -> str:
        """`ground_lost`, or empty while some drone hears the ground and so can pass on a stop."""
        if any(
            drone.flight and drone.report and drone.report.hears_ground for drone in self._roster
        ):
            self._heard_at = now
        lost = now > self._heard_at + self._config.ground_timeout_s
        return self._config.ground_lost if lost else ""
