"""Conventions, lever arms, epochs and validity, with the source in memory."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from lampyrid.drivers.odometry.continuity import Continuity
from lampyrid.drivers.odometry.sample import Sample
from lampyrid.errors import InputError
from lampyrid.geometry import Pose, as_vector
from lampyrid.runtime.config.odometry import OdometryConfig
from lampyrid.runtime.messages.odometry import AutopilotOdometry
from lampyrid.services.odometry import OdometryService

LEVEL = (0.0, 0.0, 0.0, 1.0)
# Columns: the source's x, y and z in a z-up world, and the sensor's in the body.
WORLDS = {
    "z": np.eye(3),
    "-z": np.diag([1, -1, -1]),
    "y": [[1, 0, 0], [0, 0, -1], [0, 1, 0]],
    "-y": [[1, 0, 0], [0, 0, 1], [0, -1, 0]],
}
SENSORS = {
    "flu": np.eye(3),
    "frd": np.diag([1, -1, -1]),
    "rdf": [[0, 0, 1], [-1, 0, 0], [0, -1, 0]],
    "rub": [[0, 0, -1], [-1, 0, 0], [0, 1, 0]],
    "rfu": [[0, 1, 0], [-1, 0, 0], [0, 0, 1]],
}


class Script:
    problem = "nothing comes"

    def __init__(self):
        self.waiting = []

    def read(self, now):
        samples, self.waiting = self.waiting, []
        return samples


def bridged(samples, delay_s=0.0, **settings):
    source = Script()
    service, said = OdometryService(OdometryConfig("socket", **settings), source), []
    for sample in samples:
        source.waiting.append(sample)
        said += service.tick(sample.time + delay_s)
    return said


def epochs(said):
    return len({odometry.epoch for odometry in said if odometry.valid})


def cruising(count=60, rate_hz=30, *, velocity=(8.0, 0.0, 0.0), says=True):
    return [
        Sample(time, tuple(time * np.array(velocity)), LEVEL, velocity if says else None)
        for time in 10 + np.arange(count) / rate_hz
    ]


def triples(limit):
    return st.tuples(*[st.floats(-limit, limit)] * 3)


@given(
    st.sampled_from(list(WORLDS)),
    st.sampled_from(list(SENSORS)),
    triples(180),
    triples(0.5),
    st.sampled_from(["world", "sensor", None]),
)
def test_any_mounting_gives_back_the_bodys_motion(up_axis, axes, rpy_deg, lever, velocity_frame):
    to_source = Rotation.from_matrix(WORLDS[up_axis]).inv()
    mount = Rotation.from_euler("xyz", rpy_deg, degrees=True) * Rotation.from_matrix(SENSORS[axes])
    velocity, spin = np.array([1.0, -2.0, 0.5]), np.array([0.1, -0.2, 0.6])
    samples = []
    for time in np.arange(10) / 50:
        body = Rotation.from_rotvec(spin * time) * Rotation.from_euler("xyz", (0.2, 0.1, 2.0))
        arm = body.apply(lever)
        moving = velocity + np.cross(spin, arm)
        seen = {"world": to_source.apply(moving), "sensor": (body * mount).inv().apply(moving)}
        pose = to_source.apply(velocity * time + arm), (to_source * body * mount).as_quat()
        samples.append(Sample(time, *map(tuple, pose), seen.get(velocity_frame)))
    last = bridged(
        samples,
        up_axis=up_axis,
        sensor_axes=axes,
        sensor_rpy_deg=rpy_deg,
        sensor_position_m=lever,
        velocity_frame=velocity_frame or "world",
    )[-1]
    assert last.position == pytest.approx(velocity * time, abs=1e-9)
    assert (Rotation.from_quat(last.orientation) * body.inv()).magnitude() < 1e-9
    assert last.velocity == pytest.approx(velocity, abs=0.03)


@pytest.mark.parametrize("says", [True, False])
@pytest.mark.parametrize("rate_hz", [10, 30, 400])
def test_fast_flight_is_no_jump_and_a_fast_source_is_thinned(rate_hz, says):
    said = bridged(cruising(rate_hz, rate_hz, says=says))
    assert epochs(said) == 1
    assert len(said) >= min(rate_hz, 100) - 2
    assert len(said) <= 101


@pytest.mark.parametrize("says", [True, False])
@pytest.mark.parametrize(
    "change",
    [
        lambda sample: sample._replace(position=np.add(sample.position, (0, 0.4, 0))),
        lambda sample: sample._replace(orientation=(0, 0, math.sin(0.15), math.cos(0.15))),
        lambda sample: sample._replace(position=np.add(sample.position, (0, 0.2, 0)), resets=1),
        lambda sample: sample._replace(restarts=1),
        lambda sample: sample._replace(time=sample.time + 1.1),
    ],
    ids=["shift", "turn", "counter", "restart", "gap"],
)
def test_a_jump_begins_one_new_epoch_and_leaves_no_mark_on_the_velocity(change, says):
    samples = cruising(says=says)
    said = bridged(samples[:30] + [change(sample) for sample in samples[30:]])
    assert epochs(said) == 2
    assert said[-1].epoch > said[0].epoch
    assert all(math.dist(odometry.velocity, (8, 0, 0)) < 1e-6 for odometry in said)


@given(
    st.lists(
        st.tuples(*[st.floats(-0.08, 0.08)] * 3, st.floats(-0.15, 0.15)), min_size=1, max_size=4
    )
)
def test_small_resets_leave_no_mark_and_setpoints_are_turned_back(resets):
    continuity, frame, samples = (
        Continuity(0.3, 10),
        Pose.from_yaw((0, 0, 0), 0),
        cruising(says=True),
    )
    for index, sample in enumerate(samples):
        count, step = divmod(index, 10)
        if step == 0 and 0 < count <= len(resets):
            *shift, turn_rad = resets[count - 1]
            here = frame.apply(sample.position)
            frame = Pose.from_yaw(here + shift, turn_rad) @ Pose.from_yaw(-here, 0) @ frame
        told = sample._replace(
            position=as_vector(frame.apply(sample.position)),
            orientation=frame.quaternion,
            velocity=as_vector(frame.rotation @ sample.velocity),
            resets=min(count, len(resets)),
        )
        joined = continuity.join(told)
        assert (*joined.position, *joined.velocity) == pytest.approx(
            (*sample.position, *sample.velocity), abs=1e-6
        )
    assert continuity.epoch == int(1000 * samples[0].time)
    state, heading_rad = continuity.to_source(
        np.array([sample.position, sample.velocity, (0, 0, 0)]), 0.0
    )
    assert (*state[0], *state[1]) == pytest.approx((*told.position, *told.velocity), abs=1e-6)
    assert heading_rad == pytest.approx(frame.yaw_rad)


def test_real_vio_is_not_cut_into_needless_epochs(real_data):
    for path in sorted((real_data / "recordings" / "euroc-3" / "odometry").iterdir()):
        rows = np.loadtxt(path).tolist()
        said = bridged(Sample(row[0], tuple(row[1:4]), tuple(row[4:])) for row in rows)
        assert epochs(said) == 1, path.name


def test_repeated_and_reordered_samples_are_dropped():
    samples = cruising(5)
    said = bridged([*samples, samples[4], samples[2]])
    assert [odometry.time for odometry in said] == [sample.time for sample in samples]


def test_a_fault_is_passed_on_at_once_and_a_brief_one_keeps_the_epoch():
    samples = cruising(9)
    samples[4] = samples[4]._replace(fault="lost")
    said = bridged(samples)
    assert [odometry.reason for odometry in said] == [""] * 4 + ["lost"] + [""] * 4
    assert not said[4].valid
    assert epochs(said) == 1


@pytest.mark.parametrize(("delay_s", "reason"), [(0.4, "timeout_s"), (-0.1, "future")])
def test_poses_too_old_or_from_the_future_are_invalid(delay_s, reason):
    said = bridged(cruising(), delay_s)
    assert {(odometry.valid, reason in odometry.reason) for odometry in said} == {(False, True)}


def test_silence_is_reported_after_the_timeout_and_then_five_times_a_second():
    service, now = OdometryService(OdometryConfig()), 5.0
    pose = AutopilotOdometry(now, (1, 2, 3), LEVEL, (0, 0, 0), epoch=7, valid=True)
    said = list(service.handle(now, pose))
    while now < 6:
        said += service.tick(now)
        now = service.wake_at
    assert [odometry.time for odometry in said] == pytest.approx([5, 5.3, 5.5, 5.7, 5.9])
    assert [(odometry.valid, odometry.epoch) for odometry in said] == [(True, 7)] + [(False, 7)] * 4


@pytest.mark.parametrize(
    ("settings", "advice"),
    [
        ({"source": "mavlink"}, "needs `port`"),
        ({"sensor_position_m": (1, 0, 0)}, "has no effect"),
        ({"source": "socket", "latency_s": 0.1}, "without clock"),
    ],
)
def test_settings_that_cannot_work_are_refused(settings, advice):
    with pytest.raises(InputError, match=advice):
        OdometryConfig(**settings)
