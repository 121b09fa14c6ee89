"""A method's answer in a frame of its own, and the step from there to the common frame."""

from dataclasses import dataclass, field

import numpy as np

from lampyrid.geometry import Array, Pose, yaw_rotation
from lampyrid.localization.algebra import nearest_rotation
from lampyrid.localization.estimate import CertifiedOn, Estimate, Status
from lampyrid.localization.faults import Cause, Fault, explain
from lampyrid.localization.measurements.odometry import Timeline


@dataclass(frozen=True, eq=False)
class Placement:
    """Keyed by epoch. `frames` is in order of robot id."""

    timeline: Timeline
    status: Status
    faults: dict[int, Fault]
    frames: dict[int, Pose] = field(default_factory=dict)
    covariances: dict[int, Array] = field(default_factory=dict)
    certified_on: CertifiedOn | None = None
    eigenvalue: float | None = None


class CommonFrame:
    """Rides on one robot's odometry frame: at first that of the lowest id.

    When that robot is no longer placed, the next takes over from where it was last reported, so
    no reported position jumps.
    """

    def __init__(self, *, level: bool) -> None:
        self._level = level
        self._anchor: int | None = None
        self._anchor_frame = Pose.identity()
        self._reported: dict[int, tuple[float, Pose]] = {}

    def estimate(self, placement: Placement) -> Estimate:
        timeline, robot_of = placement.timeline, placement.timeline.robot_of
        self._reported = {e: last for e, last in self._reported.items() if e in robot_of}
        frames, covariances = {}, {}
        if placement.frames:
            into = self._alignment(placement)
            for epoch, frame in placement.frames.items():
                frames[robot_of[epoch]] = into @ frame
                self._reported[epoch] = timeline.time, frames[robot_of[epoch]]
                covariance = placement.covariances[epoch]
                covariances[robot_of[epoch]] = into.rotation @ covariance @ into.rotation.T
        faults = dict.fromkeys(timeline.robots, Fault(Cause.SILENT))
        for epoch in timeline.live:
            faults[robot_of[epoch]] = placement.faults.get(epoch, Fault(Cause.UNSEEN))
            if epoch in placement.frames and epoch not in placement.faults:
                del faults[robot_of[epoch]]
        return Estimate(
            timeline.time,
            placement.status,
            explain(faults) if timeline.robots else "No robot has recent odometry.",
            frames,
            covariances,
            tuple(robot for robot in timeline.robots if robot not in frames),
            placement.certified_on,
            placement.eigenvalue,
        )

    def _alignment(self, placement: Placement) -> Pose:
        if self._anchor not in placement.frames:
            unknown = -np.inf, Pose.identity()
            anchor = max(placement.frames, key=lambda epoch: self._reported.get(epoch, unknown)[0])
            frame = self._reported.get(anchor, unknown)[1]
            rotation = nearest_rotation(frame.rotation)
            if self._level:
                # Or the common frame would gather the tilt of each robot that it rides on.
                rotation = yaw_rotation(frame.yaw_rad)
            timeline = placement.timeline
            position = timeline.sample(np.array([anchor]), np.array([timeline.time]))[0][0]
            self._anchor = anchor
            self._anchor_frame = Pose(rotation, frame.apply(position) - rotation @ position)
        return self._anchor_frame @ placement.frames[self._anchor].inverse()
