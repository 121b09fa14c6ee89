"""A multirotor with a PX4 or ArduCopter flight controller, as seen from its MAVLink port."""

from lampyrid.tools.sim.autopilot.autopilot import SimulatedAutopilot
from lampyrid.tools.sim.autopilot.base import ORIGIN
from lampyrid.tools.sim.autopilot.drift import Drift

__all__ = ["ORIGIN", "Drift", "SimulatedAutopilot"]
