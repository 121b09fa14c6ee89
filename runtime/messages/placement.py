"""Where a drone's own frame sits in the swarm's."""

from typing import TYPE_CHECKING, Annotated, Self

from lampyrid.runtime.messages.base import (
    CommonPosition,
    Count,
    Message,
    Metres,
    NodeId,
    Unit,
    Xyzw,
)

if TYPE_CHECKING:
    from lampyrid.geometry import Pose


class Placement(Message, frozen=True):
    """Where one epoch of a drone's odometry frame sits in the common frame.

    `sigma_m` is the root of the trace of the drone's position covariance.
    """

    drone: NodeId
    epoch: Count
    translation: CommonPosition
    rotation: Annotated[Xyzw, Unit("quaternion", "odometry to common")]
    sigma_m: Metres

    @classmethod
    def of(cls, frame: "Pose", *, drone: int, epoch: int, sigma_m: float) -> Self:
        from lampyrid.geometry import as_vector

        return cls(drone, epoch, as_vector(frame.translation), frame.quaternion, float(sigma_m))

    @property
    def frame(self) -> "Pose":
        from lampyrid.geometry import Pose

        return Pose.from_quaternion(self.translation, self.rotation)
