"""One spell in command of the vehicle: from take-off or pick-up until it lands or is let go."""

import math

import numpy as np

from lampyrid.drivers.autopilot import procedures
from lampyrid.drivers.autopilot.firmware import SETPOINT_HZ, Firmware
from lampyrid.drivers.autopilot.procedures import Procedure
from lampyrid.drivers.autopilot.session import Session
from lampyrid.geometry import Array
from lampyrid.quaternions import advance, twist
from lampyrid.runtime.config.autopilot import FailsafeConfig
from lampyrid.runtime.messages.flight import FlightPhase, Path
from lampyrid.runtime.messages.odometry import AutopilotOdometry
from lampyrid.services.flight.alignment import Alignment
from lampyrid.services.flight.climb import Climb
from lampyrid.services.flight.failsafes import Facts, Failsafes, Response
from lampyrid.services.flight.guidance import Guidance

_LEAD_S = 0.5 / SETPOINT_HZ
"""A setpoint is held for one period, so it is the one for the middle of that period."""
_MAX_EXTRAPOLATION_S = 0.2
_ARMING_LAG_S = 1.2
"""An arming command that is already on the wire shows in a heartbeat within this."""
_MAX_BRAKING_S = 5.0
_MAX_RETIRING_S = 15.0
_RETRY_S = 1.0


class Flight:
    """Takes off to `height_m`, or with None takes over a vehicle that is in the air."""

    def __init__(
        self,
        now: float,
        session: Session,
        alignment: Alignment,
        config: FailsafeConfig,
        height_m: float | None,
    ) -> None:
        assert session.firmware is not None
        assert session.estimate.latest_valid is not None
        self.phase = FlightPhase.TAKING_OFF
        self.over = False
        self.note = ""
        """Why it is landing or over, if not by order."""
        self.tracking_error_m = 0.0
        self.failsafes = Failsafes(config)
        self._session = session
        self._firmware: Firmware = session.firmware
        self._alignment = alignment
        self._config = config
        self._began = now
        self._height_m = height_m
        self._pose: AutopilotOdometry = session.estimate.latest_valid
        self._heading_rad = twist(self._pose.orientation)
        self._jumps = alignment.jumps
        self._modes = [session.telemetry.mode, self._firmware.control_mode]
        self._was_armed = False
        self._streaming = self._firmware.lifts_on_setpoints
        self._climb: Climb | None = None
        self.guidance = Guidance(now, self._here(now), config)
        if height_m is not None:
            steps = procedures.take_off(self._firmware, height_m)
        else:
            in_mode = session.telemetry.mode == self._firmware.control_mode
            steps = [] if in_mode else procedures.take_over(self._firmware)
        self._procedure = Procedure(now, session, steps)

    def offer(self, now: float, path: Path) -> str:
        """Returns why the path is refused, if it is."""
        if self.phase is not FlightPhase.FLYING:
            return f"the drone is {self.phase}"
        if self.failsafes.response >= Response.RETIRE:
            return f"a failsafe is in force ({self.failsafes.name})"
        if path.epoch != self._alignment.epoch or self._jumps != self._alignment.jumps:
            return "it is for another odometry epoch"
        return self.guidance.offer(now, path)

    def hold(self, now: float) -> None:
        if not self.guidance.following:
            return
        if self.tracking_error_m > self._config.max_setpoint_jump_m:
            self.guidance.brake_from(now, self._here(now))
        else:
            self.guidance.brake_along_path(now)

    def land(self, now: float, note: str = "") -> None:
        if self.phase is FlightPhase.LANDING:
            return
        self.hold(now)
        wait_s = min(max(self.guidance.rest_time - now, 0.0), _MAX_BRAKING_S)
        if self.phase is FlightPhase.TAKING_OFF:
            self.guidance.brake_from(now, self._here(now))
            wait_s = 0.0 if self._was_armed else _ARMING_LAG_S
        self.phase, self.note, self._climb = FlightPhase.LANDING, note, None
        self._modes.append(self._firmware.land_mode)
        self._start_landing(now, wait_s)

    @property
    def descending(self) -> bool:
        """Whether the autopilot's own Land mode has the vehicle, at our asking."""
        return self.phase is FlightPhase.LANDING and not self._streaming

    def end(self, note: str) -> None:
        self._procedure.cancel()
        self.over, self.note = True, note

    def step(self, now: float, facts: Facts) -> None:
        """`facts` holds all but what only the flight knows."""
        if not self._still_ours(now):
            return
        self._pose = self._session.estimate.latest_valid or self._pose
        here = self._here(now)
        jumped = self._follow_jump(now, here)
        self._run_procedure(now, here)
        if self.over:
            return
        setpoint = self.guidance.setpoint(now + _LEAD_S)
        tracked = self._streaming and (
            self.phase is FlightPhase.FLYING or (self._climb is not None and self._climb.gliding)
        )
        if not tracked:
            self.tracking_error_m = 0.0
        elif now - self._pose.time < _MAX_EXTRAPOLATION_S:
            self.tracking_error_m = math.dist(setpoint[0] - _LEAD_S * setpoint[1], here[0])
        if self._streaming:
            heading_rad = self._heading_rad - self._alignment.yaw_rad
            self._heading_rad += self.guidance.turn_rad(now, heading_rad, 1 / SETPOINT_HZ)
            if lead_s := self._firmware.acceleration_lead_s:
                setpoint = np.vstack([setpoint[:2], self.guidance.preview(now + lead_s)[2]])
            self._session.send_setpoint(
                now, self._alignment.to_autopilot(setpoint), self._heading_rad
            )
        if self.phase is not FlightPhase.LANDING:
            self._guard(now, facts, jumped=jumped)

    def _here(self, now: float) -> Array:
        pose = self._pose
        position = advance(pose.position, pose.velocity, min(now - pose.time, _MAX_EXTRAPOLATION_S))
        return self._alignment.to_odometry(np.array([position, pose.velocity, (0.0, 0.0, 0.0)]))

    def _still_ours(self, now: float) -> bool:
        """The mode may only move forward through those that we asked for."""
        telemetry = self._session.telemetry
        warnings = telemetry.warnings_since(now - 2.0) if telemetry.failsafe else ""
        if self._was_armed and not telemetry.armed:
            expected = self.phase is FlightPhase.LANDING
            self.end(self.note if expected else f"the autopilot disarmed. {warnings}".rstrip(". "))
        elif telemetry.mode not in self._modes:
            who = "an autopilot failsafe" if telemetry.failsafe else "the pilot"
            mode = self._firmware.mode_name(telemetry.mode)
            self.end(f"{who} switched to {mode}: {warnings}".rstrip(": "))
        else:
            del self._modes[: self._modes.index(telemetry.mode)]
            self._was_armed = telemetry.armed
            if self.phase is FlightPhase.LANDING and telemetry.mode == self._firmware.land_mode:
                self._streaming = False
        return not self.over

    def _follow_jump(self, now: float, here: Array) -> bool:
        """The old setpoint means nothing in the new frame, so brake from where the vehicle is."""
        if self._jumps == self._alignment.jumps:
            return False
        self._jumps = self._alignment.jumps
        self._heading_rad = twist(self._pose.orientation)
        self.guidance.brake_from(now, here)
        if self._climb:
            self._climb.restart(now, here, self.guidance)
        return self.phase is FlightPhase.FLYING

    def _run_procedure(self, now: float, here: Array) -> None:
        done, failure = self._procedure.advance(now), self._procedure.failure
        if self.phase is FlightPhase.LANDING:
            if done:
                self.end(self.note)
            elif failure:
                self.note = failure
                self._start_landing(now, _RETRY_S)
        elif self.phase is FlightPhase.TAKING_OFF:
            if self._height_m is None:
                self._take_over(now, here, done=done)
            elif failure:
                self.land(now, failure)
            elif done:
                self._take_off(now, here, self._height_m)

    def _take_over(self, now: float, here: Array, *, done: bool) -> None:
        self.guidance.brake_from(now, here)
        self._heading_rad = twist(self._pose.orientation)
        if done:
            self.phase, self._streaming = FlightPhase.FLYING, True
        elif self._procedure.failure:
            self.end(self._procedure.failure)

    def _take_off(self, now: float, here: Array, height_m: float) -> None:
        climb = self._climb = self._climb or Climb(now, self._firmware, height_m, here)
        if climb.advance(now, here, self._session.telemetry.landed, self.guidance):
            self.phase, self._climb = FlightPhase.FLYING, None
        elif climb.timed_out(now):
            self.land(now, "the vehicle did not climb")
        self._streaming |= climb.gliding

    def _start_landing(self, now: float, wait_s: float) -> None:
        self._procedure.cancel()
        self._procedure = Procedure(now, self._session, procedures.land(self._firmware, wait_s))

    def _guard(self, now: float, facts: Facts, *, jumped: bool) -> None:
        odometry_at = min(self._alignment.updated_at, self._pose.time)
        resting_s = now - self.guidance.rest_time
        facts = facts._replace(
            odometry_age_s=now - max(odometry_at, self._began),
            resting_s=resting_s,
            frame_jumped=jumped,
            tracking_error_m=self.tracking_error_m,
        )
        self.failsafes.update(now, facts)
        response, cause = self.failsafes.response, self.failsafes.landing_for
        if cause and (response is Response.LAND or not -_MAX_RETIRING_S < resting_s < 0):
            self.land(now, f"failsafe: {cause}")
        elif response is not Response.NONE and self._height_m is not None and not self._was_armed:
            self.land(now, f"failsafe: {self.failsafes.name}")
        elif response is Response.HOLD:
            self.hold(now)
