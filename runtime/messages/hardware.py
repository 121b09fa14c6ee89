"""What a drone's file says of its hardware, and what the estimator finds out."""

from typing import Annotated, TypeAlias

import msgspec

from lampyrid.runtime.messages.base import Finite, Message, NodeId, Triple, Unit

STEPS = 10_000
"""To the radian, the second or the whole. Whole numbers of these are short on the air."""

_BodyPosition: TypeAlias = Annotated[Triple, Unit("m", "body")]
_Steps: TypeAlias = Annotated[int, msgspec.Meta(ge=-10 * STEPS, le=10 * STEPS)]
_Turns: TypeAlias = Annotated[tuple[tuple[_Steps, _Steps, _Steps], ...], Unit("0.1 mrad", "body")]
_Delay: TypeAlias = Annotated[_Steps, Unit("0.1 ms")]
_Ratio: TypeAlias = Annotated[_Steps, Unit("0.0001")]


class StatedHardware(Message, frozen=True):
    """From a drone's file: where its LED and cameras are, and how long its odometry reads."""

    drone: NodeId
    led: _BodyPosition
    cameras: tuple[_BodyPosition, ...]
    scale: Annotated[Finite, Unit("1")] = 1.0


class DroneCalibration(Message, frozen=True):
    """The fields of `lampyrid.localization.Calibration`, in `STEPS`."""

    drone: NodeId
    camera_turns: _Turns
    camera_turns_sigma: _Turns
    delay: _Delay
    delay_sigma: _Delay
    scale: _Ratio
    scale_sigma: _Ratio
    turn_scale: _Ratio
    turn_scale_sigma: _Ratio
