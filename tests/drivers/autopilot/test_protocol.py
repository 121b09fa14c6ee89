"""Framing, commands, clocks and the session, with no vehicle behind them."""

import math
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lampyrid.drivers.autopilot.clock import ClockSync
from lampyrid.drivers.autopilot.codec import Decoder, Encoder, mavlink
from lampyrid.drivers.autopilot.commands import Command, Commands
from lampyrid.drivers.autopilot.estimate import MILLISECOND_WRAP_S
from lampyrid.drivers.autopilot.session import Session
from lampyrid.drivers.odometry.continuity import Continuity
from lampyrid.runtime import wire
from lampyrid.runtime.config.autopilot import AutopilotConfig
from tests.services.flight.rig import FIRMWARES, Rig

TARGET = (1, 1)
ARM = Command(400, (1,))


def frame(name, *fields, sender=TARGET):
    encoder = Encoder(*sender)
    getattr(encoder.mav, f"{name}_send")(*fields)
    return encoder.take()


def heartbeat(autopilot, *, armed=False, sender=TARGET):
    return frame("heartbeat", 2, autopilot, 1 + 128 * armed, 0, 3, sender=sender)


def new_session(**settings):
    return Session(AutopilotConfig(**settings), Continuity(0.3, 10))


FALSE_STARTS = st.sampled_from([b"\xfd\xff\0\0\0\1\1\x4b\1\0", b"\xfe\x1c\0\1\1\x1e", b"\xfd"])


@given(st.lists(st.binary(max_size=40) | FALSE_STARTS, min_size=1), st.integers(1, 100))
def test_no_frame_is_lost_to_the_junk_around_it_however_it_is_cut_up(junk, size):
    stream = b"".join(each + frame("timesync", 0, index) for index, each in enumerate(junk))
    stream += bytes(300)
    decoder = Decoder([mavlink.MAVLINK_MSG_ID_TIMESYNC])
    pieces = (stream[at : at + size] for at in range(0, len(stream), size))
    found = [packet.ts1 for piece in pieces for packet in decoder.feed(piece)]
    assert found == list(range(len(junk)))


@given(st.sampled_from(FIRMWARES), st.data())
def test_well_framed_nonsense_stops_nothing_and_is_never_published_as_such(firmware, data):
    rig = Rig(firmware)
    rig.run(0.2)
    numbers = st.sampled_from([0, 1, 22, 30, 32, 49, 77, 111, 193, 230, 245, 253, 331])
    for number in data.draw(st.lists(numbers, min_size=1, max_size=6)):
        kind = mavlink.mavlink_map[number]
        size = kind.unpacker.size
        payload = data.draw(st.binary(min_size=size, max_size=size) | st.just(b"\xff" * size))
        body = bytes([size, 0, 0, 0, *TARGET]) + number.to_bytes(3, "little") + payload
        checksum = mavlink.x25crc(body + bytes([kind.crc_extra])).crc
        rig.port.give(b"\xfd" + body + checksum.to_bytes(2, "little"))
        for message in rig.flight.tick(rig.now):
            assert wire.decode(wire.encode(wire.Header(0, 0, 0), message))[1] == message
        rig.run(0.03)
    assert not rig.sim.armed


def test_a_warning_is_not_taken_for_a_heartbeat():
    session = new_session()
    session.receive(0, frame("statustext", 2, b"Low\x1b battery") + heartbeat(12))
    session.receive(0.1, frame("statustext", 2, b"Arming\x1b denied"))
    assert session.telemetry.warnings_since(0) == "Arming denied"


@pytest.mark.parametrize(("system_id", "found"), [(None, (2, 1)), (3, (3, 1))])
def test_the_autopilot_is_found_among_other_senders(system_id, found):
    session = new_session(system_id=system_id)
    others = heartbeat(8, armed=True, sender=(255, 0)) + heartbeat(8, armed=True, sender=(2, 100))
    session.receive(0, others + heartbeat(3, sender=(2, 1)) + heartbeat(12, sender=(3, 1)) + others)
    assert (session.target, session.telemetry.armed) == (found, False)


def test_it_answers_a_time_request_but_never_an_answer():
    session = new_session()
    session.receive(7.0, heartbeat(12) + frame("timesync", 0, 55) + frame("timesync", 9, 66))
    (reply,) = Decoder([mavlink.MAVLINK_MSG_ID_TIMESYNC]).feed(session.take_frames())
    assert (reply.tc1, reply.ts1) == (7_000_000_000, 55)


def ack(result, to=(1, 191)):
    return mavlink.MAVLink_command_ack_message(ARM.number, result, 0, 0, *to)


def test_a_command_is_repeated_with_rising_confirmation_and_then_given_up():
    encoder = Encoder(1, 191)
    commands = Commands(encoder)
    request = commands.submit(ARM)
    for tenth in range(40):
        commands.poll(tenth / 10, TARGET)
        commands.acknowledge(tenth / 10, ack(0, to=(255, 190)))
    sent = Decoder([mavlink.MAVLINK_MSG_ID_COMMAND_LONG]).feed(encoder.take())
    assert [packet.confirmation for packet in sent] == [0, 1, 2, 3, 4]
    assert request.refusal == "no answer"


@pytest.mark.parametrize(("result", "refusal"), [(0, ""), (2, "denied"), (9, "result 9")])
def test_a_command_in_progress_waits_for_its_final_answer(result, refusal):
    encoder = Encoder(1, 191)
    commands = Commands(encoder)
    request = commands.submit(ARM)
    commands.poll(0, TARGET)
    commands.acknowledge(0.1, ack(5))
    encoder.take()
    commands.poll(3, TARGET)
    commands.acknowledge(4, ack(result))
    assert (encoder.take(), request.ended, request.refusal) == (b"", 4, refusal)


@given(st.floats(-1e6, 1e6), st.floats(-1e-4, 1e-4), st.integers(0, 1000))
def test_the_clock_offset_is_found_under_jitter_and_drift(offset_s, drift, seed):
    def theirs(time):
        return offset_s + time * (1 + drift)

    rng, clock, now = random.Random(seed), ClockSync(), 2e6
    for _ in range(1500):
        now += 0.02
        if (asked_ns := clock.request(now)) is not None:
            there = now + rng.uniform(0.001, 0.02)
            clock.reply(there + rng.uniform(0.001, 0.02), asked_ns, round(theirs(there) * 1e9))
        stamped = clock.local_time(now + rng.uniform(0.001, 0.02), theirs(now))
    assert stamped == pytest.approx(now, abs=0.003)


@pytest.mark.parametrize("seed", range(5))
def test_the_clock_offset_holds_while_both_sides_stall(seed):
    """The other side is a simulator that mostly lags, and answers with the time it has reached."""
    rng, clock, behind_until, errors = random.Random(seed), ClockSync(), 0.0, []
    for now in (0.02 * step for step in range(3000)):
        if now > 2 and now > behind_until + 0.04:
            behind_until = now + rng.uniform(0.1, 0.5)
        reached = now - max(behind_until - now, 0.0) - rng.uniform(0, 0.005)
        if (asked_ns := clock.request(now)) is not None:
            clock.reply(now + 0.02, asked_ns, round((77 + reached + 0.005) * 1e9))
        read_late_s = 0.2 if rng.random() < 0.001 else 0.0
        stamped = clock.local_time(now - read_late_s, 77 + reached)
        if now > 2 and not read_late_s:
            errors.append(abs(stamped - reached))
    assert max(errors) < 0.004


def test_the_wrap_of_the_millisecond_clock_is_no_reboot():
    session = new_session()
    session.receive(0, heartbeat(3))
    times = []
    for step in range(20):
        stamp_ms = round(MILLISECOND_WRAP_S * 1000 - 200 + 20 * step) % 2**32
        (pose,) = session.receive(0.02 * step, frame("attitude", stamp_ms, *[0] * 6))
        times.append(pose.time)
    assert session.reboots == 0
    assert times == pytest.approx([0.02 * step for step in range(20)], abs=1e-6)


@pytest.mark.parametrize(("child_frame", "sent"), [(12, (1, 0, 0.5)), (1, (0, 1, 0.5))])
def test_px4s_velocity_is_read_in_the_frame_that_it_names(child_frame, sent):
    facing_east, unknown = (math.sqrt(0.5), 0, 0, math.sqrt(0.5)), [math.nan] * 21
    fields = 1, 1, child_frame, 1, 2, -3, facing_east, *sent, 0, 0, 0, unknown, unknown
    status = frame("estimator_status", 1, 1 | 2 | 8, *[0] * 8)
    (pose,) = new_session().receive(0, heartbeat(12) + status + frame("odometry", *fields))
    assert pose.valid
    assert (*pose.position, *pose.velocity) == pytest.approx((1, -2, 3, 0, -1, -0.5), abs=1e-6)
    assert pose.orientation == pytest.approx((0, 0, -math.sqrt(0.5), math.sqrt(0.5)), abs=1e-6)


def test_setpoints_go_out_at_50_hz_and_overwritten_rates_are_asked_for_again(rig):
    rig.take_off()
    number = 331 if rig.sim.mode == "Offboard" else 30
    rig.port.write(frame("command_long", 1, 1, 511, 0, number, 1e5, *[0] * 5, sender=(255, 190)))
    rig.run(3)
    decoder, write, setpoints, times = Decoder([84]), rig.port.write, [], set()
    rig.port.write = lambda data: (setpoints.extend(decoder.feed(data)), write(data))
    for _ in range(200):
        rig.step()
        times.add(rig.odometry.time)
    assert len(setpoints) == pytest.approx(100, abs=1)
    assert len(times) == pytest.approx(100, abs=2)
    assert {(each.coordinate_frame, each.type_mask) for each in setpoints} == {(1, 2048)}
