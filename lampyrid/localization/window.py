"""The measurements that one update works on."""

import math
from dataclasses import dataclass
from functools import cached_property

from lampyrid.localization.certify.mutual import Pairs, match
from lampyrid.localization.checks import Sweeps
from lampyrid.localization.faults import Cause, Fault
from lampyrid.localization.measurements.bundles import Bundles
from lampyrid.localization.measurements.odometry import Timeline
from lampyrid.settings.localization import EstimatorSettings


@dataclass(frozen=True, eq=False)
class Window:
    settings: EstimatorSettings
    timeline: Timeline
    bundles: Bundles
    first: int
    """The oldest keyframe."""
    last: int

    @cached_property
    def sweeps(self) -> Sweeps:
        return Sweeps.of(self.bundles)

    def pairs(self, bundles: Bundles) -> Pairs:
        """The mutual ones among `bundles`, within the certificate's window."""
        recent = bundles[bundles.times > self.timeline.time - self.settings.window_s]
        return match(recent, recent.variances, self.settings.keyframe_s / 2)

    def fault(self, cause: Cause, epoch: int) -> Fault:
        return self.sweeps.fault(cause, epoch, self.timeline)

    def slack_rad(self, span_s: float) -> float:
        """How far directions stray from a frame that is taken as rigid for `span_s`."""
        noise = self.settings.noise
        # A random walk strays from its own mean by a sixth of its variance.
        turned = (noise.yaw_per_root_s**2 + 0.2 * noise.yaw_per_root_rad**2) * span_s / 6
        return math.sqrt(turned + noise.tilt_rad**2)
