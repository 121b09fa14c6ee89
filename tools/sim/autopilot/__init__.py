"""A multirotor with a PX4 or ArduCopter flight controller, as seen from its MAVLink port."""

from lampyrid.tools.sim.autopilot.autopilot import ORIGIN, SimulatedAutopilot
from lampyrid.tools.sim.autopilot.estimator import Drift

__all__ = ["ORIGIN", "Drift", "SimulatedAutopilot"]
