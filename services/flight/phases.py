"""A drone's flight, in one table. docs/autopilots.md describes the phases.

Invariants, which tests/services/flight/test_phases.py checks on the table:

- Whatever the stage, a landing can be ordered, and the pilot can take the vehicle.
- Once a landing has begun, no row leads back to flying.
- Only FLYING takes paths. Every other stage ends by itself, or is retried, after a deadline.
"""

from enum import Enum, auto
from typing import NamedTuple

from lampyrid.runtime.messages.flight import FlightPhase
from lampyrid.runtime.state_machine import Transition


class Stage(Enum):
    ARMING = auto()
    """Entering the control mode, arming, and on ArduCopter commanding the take-off."""
    CLIMBING = auto()
    TAKING_OVER = auto()
    """Entering the control mode in the air."""
    FLYING = auto()
    BRAKING = auto()
    """Coming to rest on our setpoints, and then asking for Land."""
    DESCENDING = auto()
    """In the autopilot's own Land mode."""
    OVER = auto()


class Event(Enum):
    COMMANDS_DONE = auto()
    """The autopilot has shown the effect of each command of this stage."""
    COMMANDS_FAILED = auto()
    """It has refused one, or not shown its effect in time."""
    CLIMBED = auto()
    CLIMB_OVERDUE = auto()
    FAILSAFE = auto()
    """Any failsafe is in force, even the mildest."""
    BRAKE = auto()
    """From the host or a failsafe."""
    HALT = auto()
    """The operator's `stop` or `hold`."""
    LAND = auto()
    """From the operator, the host or a failsafe."""
    LAND_MODE = auto()
    """The autopilot has entered Land, at our asking."""
    LOST = auto()
    """It has disarmed or gone silent, or the pilot or its own failsafe has changed the mode."""


class Act(Enum):
    BEGIN_CLIMB = auto()
    STREAM = auto()
    """Send setpoints from now on."""
    END_STREAM = auto()
    BRAKE_ON_PATH = auto()
    BRAKE_HERE = auto()
    BEGIN_LANDING = auto()
    RETRY_LANDING = auto()
    LET_GO = auto()


class Vehicle(NamedTuple):
    armed: bool


Row = Transition[Stage, Event, Vehicle, Act]

LAUNCHING = (Stage.ARMING, Stage.CLIMBING)
LANDING = (Stage.BRAKING, Stage.DESCENDING)
IN_COMMAND = (*LAUNCHING, Stage.TAKING_OVER, Stage.FLYING, *LANDING)
_ABORT = (Act.BRAKE_HERE, Act.BEGIN_LANDING)

# fmt: off
TABLE: tuple[Row, ...] = (
    Row([Stage.ARMING], Event.COMMANDS_DONE, Stage.CLIMBING, (Act.BEGIN_CLIMB,)),
    Row([Stage.ARMING], Event.COMMANDS_FAILED, Stage.BRAKING, _ABORT),
    Row([Stage.ARMING], Event.FAILSAFE, Stage.BRAKING, _ABORT, guard=lambda it: not it.armed),
    Row([Stage.CLIMBING], Event.CLIMBED, Stage.FLYING),
    Row([Stage.CLIMBING], Event.CLIMB_OVERDUE, Stage.BRAKING, _ABORT),
    # Just above the ground is no place to wait, so a halt calls the take-off off.
    Row(LAUNCHING, Event.HALT, Stage.BRAKING, _ABORT),
    Row([*LAUNCHING, Stage.TAKING_OVER], Event.LAND, Stage.BRAKING, _ABORT),

    Row([Stage.TAKING_OVER], Event.COMMANDS_DONE, Stage.FLYING, (Act.STREAM,)),
    Row([Stage.TAKING_OVER], Event.COMMANDS_FAILED, Stage.OVER, (Act.LET_GO,)),

    Row([Stage.FLYING], Event.BRAKE, actions=(Act.BRAKE_ON_PATH,)),
    Row([Stage.FLYING], Event.HALT, actions=(Act.BRAKE_ON_PATH,)),
    Row([Stage.FLYING], Event.LAND, Stage.BRAKING, (Act.BRAKE_ON_PATH, Act.BEGIN_LANDING)),

    Row([Stage.BRAKING], Event.LAND_MODE, Stage.DESCENDING, (Act.END_STREAM,)),
    Row(LANDING, Event.COMMANDS_FAILED, actions=(Act.RETRY_LANDING,)),
    Row(LANDING, Event.COMMANDS_DONE, Stage.OVER, (Act.LET_GO,)),

    Row(IN_COMMAND, Event.LOST, Stage.OVER, (Act.LET_GO,)),
)
# fmt: on

PHASE_OF = {
    **dict.fromkeys((*LAUNCHING, Stage.TAKING_OVER), FlightPhase.TAKING_OFF),
    Stage.FLYING: FlightPhase.FLYING,
    **dict.fromkeys(LANDING, FlightPhase.LANDING),
    Stage.OVER: FlightPhase.RELEASED,
}
"""What the rest of the swarm is told."""
