"""Messages keep their meaning across the air, and across releases."""

import json
import zlib
from pathlib import Path as FilePath

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec import inspect

from lampyrid.runtime import compact
from lampyrid.runtime.messages.base import CLOCK
from lampyrid.runtime.messages.flight import Action, Order, Path
from lampyrid.runtime.messages.odometry import Odometry
from lampyrid.runtime.messages.report import Report
from lampyrid.runtime.messages.vision import Bearing
from lampyrid.runtime.topics import TOPIC_NAMED
from lampyrid.runtime.wire import MAX_PACKET_BYTES, RejectedError
from lampyrid.trajectory import Trajectory
from tests.runtime.schemas import AIRBORNE_TOPICS, example, numbers, values

RELEASED = json.loads(FilePath(__file__).with_name("released_packets.json").read_text())
each_topic = pytest.mark.parametrize("topic", AIRBORNE_TOPICS, ids=lambda topic: topic.name)


def crossed(message, sent=0.0, offset_s=0.0):
    return compact.unpack(type(message), compact.pack(message, sent), sent + offset_s)


def cause(kind, body):
    with pytest.raises(RejectedError) as caught:
        compact.unpack(kind, body, 0.0)
    return caught.value.cause


def holds(known, found):
    """`found` may have gained fields."""
    if isinstance(known, dict):
        return all(holds(value, found[key]) for key, value in known.items())
    if isinstance(known, list):
        return len(found) >= len(known) and all(map(holds, known, found))
    return known == found


@each_topic
def test_crossing_shifts_every_time_and_nothing_else(topic):
    message = example(inspect.type_info(topic.message))
    assert crossed(message, sent=3.0) == message
    times = {where for where, unit in numbers(topic.message) if unit == CLOCK}
    shifted = values(crossed(message, sent=3.0, offset_s=100.0))
    assert all(value == (101 if where in times else 1) for where, value in shifted)


@pytest.mark.parametrize("name", RELEASED)
def test_the_packets_of_a_release_keep_their_meaning(name):
    body, fields = bytes.fromhex(RELEASED[name]["body"]), RELEASED[name]["fields"]
    message = compact.unpack(TOPIC_NAMED[name].message, body, 0.0)
    assert holds(fields, json.loads(msgspec.json.encode(message)))


@given(st.floats(0, 1e9), st.floats(-1e15, 1e15), st.floats(-1, 1), st.integers(1, 60))
def test_measurements_lose_half_a_step_at_most(time, far, share, count):
    pose = Odometry(time, (far, share, 0.0), (share,) * 4, (share,) * 3, 10**15, True)
    seen = Bearing(time, 2, (share,) * 3)
    report = crossed(Report(1, time, (pose,) * count, (seen,), None), sent=time + 0.123456)
    assert (len(report.odometry), report.odometry[-1].epoch) == (count, 10**15)
    assert report.odometry[-1].position == pytest.approx(pose.position, abs=5.1e-4, rel=1e-15)
    assert report.odometry[-1].orientation == pytest.approx(pose.orientation, abs=2e-5)
    assert report.bearings[0].direction == pytest.approx(seen.direction, abs=2e-5)
    assert report.bearings[0].time == pytest.approx(time, abs=5.1e-5, rel=0)


@given(st.integers(0, 1000), st.floats(0.05, 100))
def test_a_path_a_kilometre_away_moves_by_under_a_millimetre(seed, duration_s):
    coefficients = np.random.default_rng(seed).normal(0, 20, (8, 6, 3))
    coefficients /= (duration_s ** np.arange(6))[:, None]
    coefficients[:, 0] += 1000
    sent = Trajectory(np.full(8, duration_s), coefficients)
    order = crossed(Order(1, Action.FLY, path=Path.of(sent, plan=1, epoch=0, start=0)))
    times = np.linspace(0, sent.duration, 100)
    assert np.abs(order.path.trajectory().sample(times) - sent.sample(times)).max() < 1e-3


def test_fields_may_be_added_at_the_end():
    order = Order(2, Action.LAND)
    fields = msgspec.msgpack.decode(compact.pack(order, 0.0))
    for other_release in (fields[:2], [*fields, "new"]):
        assert compact.unpack(Order, msgspec.msgpack.encode(other_release), 0.0) == order


@pytest.mark.parametrize("number", [float("nan"), float("inf"), -1e300])
def test_a_number_out_of_range_is_malformed(number):
    path = Path(1, 0, 0.0, (1.0,), (((number, 0.0, 0.0),) * 6,))
    for message in (Order(1, Action.FLY, path=path), Report(1, number, (), (), None)):
        assert cause(type(message), compact.pack(message, 0.0)) == "malformed"


def test_a_body_is_not_inflated_past_the_limit():
    deflated = zlib.compress(bytes(100 * MAX_PACKET_BYTES), wbits=-15)
    assert cause(Report, msgspec.msgpack.encode(deflated)) == "oversize"


@each_topic
@given(data=st.data())
def test_a_damaged_body_is_rejected_or_is_a_sound_message(topic, data):
    body = bytearray(compact.pack(example(inspect.type_info(topic.message)), 0.0))
    for _ in range(data.draw(st.integers(1, 3))):
        body[data.draw(st.integers(0, len(body) - 1))] = data.draw(st.integers(0, 255))
    try:
        message = compact.unpack(topic.message, bytes(body), 0.0)
    except RejectedError:
        return
    assert msgspec.msgpack.decode(msgspec.msgpack.encode(message), type=topic.message) == message
