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
from lampyrid.runtime.messages.mapping import Teammate, Teammates
from lampyrid.runtime.messages.odometry import Odometry
from lampyrid.runtime.messages.report import Report
from lampyrid.runtime.messages.vision import Bearing
from lampyrid.runtime.topics import TOPIC_NAMED
from lampyrid.runtime.wire import MAX_PACKET_BYTES, RejectedError
from lampyrid.trajectory import Trajectory
from tests.runtime.schemas import AIRBORNE_TOPICS, example, numbers, values

RELEASED = json.loads(FilePath(__file__).with_name("released_packets.json").read_text())
each_topic = pytest.mark.parametrize("topic", AIRBORNE_TOPICS, ids=lambda topic: topic.name)


def crossed(message, sent=0.0, offset_s=0.0, dense=False):
    return compact.unpack(type(message), compact.pack(message, sent, dense=dense), sent + offset_s)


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


def smooth_path(seed, pieces, away_m):
    random = np.random.default_rng(seed)
    durations, coefficients = (
        random.uniform(0.3, 1.5, pieces),
        random.normal(0, 0.1, (pieces, 6, 3)),
    )
    coefficients[0, 0] += away_m
    for piece in range(1, pieces):
        before = Trajectory(durations[piece - 1 : piece], coefficients[piece - 1 : piece])
        coefficients[piece, :3] = (
            before.sample([before.duration - 1e-12], 0)[0],
            *(before.sample([before.duration - 1e-12], order)[0] / order for order in (1, 2)),
        )
    return Path.of(Trajectory(durations, coefficients), plan=1, epoch=0, start=0)


@given(st.integers(0, 1000), st.integers(1, 30), st.sampled_from([0, 1000, 1e5]), st.booleans())
def test_a_dense_path_is_no_farther_off_than_a_plain_one(seed, pieces, away_m, broken):
    path = smooth_path(seed, pieces, away_m)
    if broken:
        path = msgspec.structs.replace(path, coefficients=path.coefficients[::-1])
    times = np.linspace(0, path.end, 100)
    plain_m, dense_m = (
        np.abs(
            crossed(path, dense=dense).trajectory().sample(times) - path.trajectory().sample(times)
        )
        for dense in (False, True)
    )
    assert dense_m.max() < plain_m.max() + 4e-4


def test_a_dense_path_takes_little_more_than_half_the_bytes():
    path = smooth_path(0, 7, 50)
    assert len(compact.pack(path, 0, dense=True)) < 0.6 * len(compact.pack(path, 0))


@given(st.floats(-1000, 1000), st.floats(-20, 20), st.floats(0, 10))
def test_dense_team_mates_lose_half_a_step_and_never_look_surer(position, speed, sigma_m):
    sent = Teammate(2, (position, 0.0, 1.0), (0.0, speed, 0.0), sigma_m)
    (found,) = crossed(Teammates(1, 0.0, (sent,)), dense=True).others
    assert found.position == pytest.approx(sent.position, abs=0.0051)
    assert found.velocity == pytest.approx(sent.velocity, abs=0.0251)
    assert sigma_m - 0.001 < found.sigma_m < sigma_m + 0.011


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
    body = bytearray(
        compact.pack(example(inspect.type_info(topic.message)), 0.0, dense=data.draw(st.booleans()))
    )
    for _ in range(data.draw(st.integers(1, 3))):
        body[data.draw(st.integers(0, len(body) - 1))] = data.draw(st.integers(0, 255))
    try:
        message = compact.unpack(topic.message, bytes(body), 0.0)
    except RejectedError:
        return
    assert msgspec.msgpack.decode(msgspec.msgpack.encode(message), type=topic.message) == message
