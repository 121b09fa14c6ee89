"""The invariants of a drone's table of flight stages."""

from itertools import product

from lampyrid.runtime.state_machine import find
from lampyrid.services.flight.phases import (
    IN_COMMAND,
    LANDING,
    PHASE_OF,
    TABLE,
    Act,
    Event,
    Stage,
    Vehicle,
)

VEHICLES = (Vehicle(armed=False), Vehicle(armed=True))


def after(stage, event, vehicle):
    row = find(TABLE, stage, event, vehicle)
    return (row and row.target) or stage


def test_from_any_stage_it_can_be_landed_and_the_pilot_can_have_it():
    for stage, vehicle in product(IN_COMMAND, VEHICLES):
        assert after(stage, Event.LAND, vehicle) in LANDING
        assert after(stage, Event.LOST, vehicle) is Stage.OVER


def test_nothing_leads_back_from_a_landing_or_from_the_end():
    for event, vehicle in product(Event, VEHICLES):
        assert {after(stage, event, vehicle) for stage in LANDING} <= {*LANDING, Stage.OVER}
        assert find(TABLE, Stage.OVER, event, vehicle) is None


def test_each_stage_that_waits_acts_on_its_deadline():
    for stage in set(IN_COMMAND) - {Stage.FLYING}:
        overdue = Event.CLIMB_OVERDUE if stage is Stage.CLIMBING else Event.COMMANDS_FAILED
        assert find(TABLE, stage, overdue, VEHICLES[1]).actions


def test_a_landing_is_commanded_whenever_one_begins_and_commands_stop_at_the_end():
    for row in TABLE:
        assert (row.target is Stage.BRAKING) == (Act.BEGIN_LANDING in row.actions)
        assert (row.target is Stage.OVER) == (Act.LET_GO in row.actions)
    assert PHASE_OF.keys() == set(Stage)
