"""The real PX4 and ArduCopter, flying a simulated airframe in lockstep (software in the loop)."""

from lampyrid.tools.sim.sitl.autopilot import SitlAutopilot, find_build

__all__ = ["SitlAutopilot", "find_build"]
