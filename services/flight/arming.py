"""Gets PX4 to say whether it could arm for us.

It judges its pre-arm checks for the mode that it is in. After a landing it is in Offboard with no
setpoints, and with no transmitter it starts in Hold, which needs GPS. It would say no for ever in
both. So while it says no, it is sent setpoints, and in the end put in Offboard, as a take-off
would. It is disarmed meanwhile, and PX4 lets no pilot arm in that mode.
"""

import math

import numpy as np

from lampyrid.drivers.autopilot import procedures
from lampyrid.drivers.autopilot.procedures import Procedure
from lampyrid.drivers.autopilot.session import Session
from lampyrid.quaternions import twist

_SETTLING_S = 6.0  # Its checks may take 4.5 s to pass after it has a position, in any mode.
_DOWN_M_S = 0.5  # Should a ground station arm it meanwhile, the setpoint keeps it on the ground.


class ArmingProbe:
    def __init__(self, session: Session) -> None:
        self._session = session
        self._refusing_since = math.inf
        self._procedure: Procedure | None = None

    def step(self, now: float) -> None:
        """Call it while the vehicle is disarmed and fit to fly in every other way."""
        session = self._session
        firmware, telemetry, pose = (
            session.firmware,
            session.telemetry,
            session.estimate.latest_valid,
        )
        if firmware is None or pose is None or not firmware.lifts_on_setpoints:
            return
        in_mode = telemetry.mode == firmware.control_mode
        if in_mode or telemetry.can_arm:
            self.stop()
        else:
            self._refusing_since = min(self._refusing_since, now)
            if self._procedure is None and now > self._refusing_since + _SETTLING_S:
                self._procedure = Procedure(now, session, procedures.take_over(firmware))
        if self._procedure:
            self._procedure.advance(now)
        if in_mode or self._procedure:
            state = np.array([pose.position, (0.0, 0.0, -_DOWN_M_S), (0.0, 0.0, 0.0)])
            session.send_setpoint(now, state, twist(pose.orientation))
        if self._procedure and self._procedure.failure:
            self.stop()

    def stop(self) -> None:
        if self._procedure:
            self._procedure.cancel()
        self._procedure, self._refusing_since = None, math.inf
