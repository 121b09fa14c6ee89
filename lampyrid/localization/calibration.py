"""The steady errors of a robot's hardware, as the estimator reports and is told them."""

from dataclasses import dataclass

from lampyrid.geometry import Vector


@dataclass(frozen=True)
class Calibration:
    """One robot's steady errors, each with its standard deviation.

    A sigma that is still that of the noise model means that the motion has revealed nothing. In a
    calibration that is given to the estimator, a sigma of 0 stands for the noise model's.
    """

    camera_turns_rad: tuple[Vector, ...] = ()
    """For each camera, the rotation vector in the body frame from true to reported directions."""
    camera_turns_sigma_rad: tuple[Vector, ...] = ()
    delay_s: float = 0.0
    """How late the robot's bearings are stamped."""
    delay_sigma_s: float = 0.0
    scale: float = 1.0
    """The length of the odometry's path over that of the true one."""
    scale_sigma: float = 0.0
    turn_scale: float = 1.0
    """The odometry's change of heading over the true one."""
    turn_scale_sigma: float = 0.0


@dataclass(frozen=True)
class Misfit:
    """An error that is too large to absorb: of one camera, or else of the delay or the scale."""

    robot: int
    camera: int | None = None
    turn_rad: Vector = (0.0, 0.0, 0.0)
    """The camera's rotation vector in the body frame, from true to reported directions."""
    swapped_with: int | None = None
    """Another camera of the robot that is turned the opposite way, as after crossed cables."""
    delay_s: float = 0.0
    scale: float = 1.0
    """Against the other robots' odometry."""
