"""`lampyrid replay` on a flight with restarts and a change of host."""

import json
import shutil

import msgpack
import pytest

from lampyrid.runtime.messages.estimation import Estimate
from lampyrid.services.estimator import EstimatorService
from lampyrid.tools.sim.scenario import load_scenario
from lampyrid.tools.sim.virtual.swarm import VirtualSwarm
from tests.runtime.log.rig import messages, reseal, rewrite


def files_of(logs, drone):
    return sorted((logs / str(drone)).glob("*.mcap"))


def with_estimates(logs, drone):
    """The first file in which the drone placed the swarm."""
    for path in files_of(logs, drone):
        if any(isinstance(it, Estimate) and it.placements for it in messages(path)):
            return path
    raise LookupError(drone)


def once(channel, change):
    """An edit of the first message on `channel` for which `change` gives a body."""
    done = []

    def edit(name, data):
        if name == channel and not done:
            version, header, body = msgpack.unpackb(data)
            if (changed := change(body)) is not None:
                done.append(True)
                return msgpack.packb([version, header, changed]) if changed else None
        return data

    return edit


def nudged(estimate, by_m=1e-6):
    if not estimate["placements"]:
        return None
    estimate["placements"][-1]["translation"][0] += by_m
    return estimate


def test_the_check_is_exact_through_restarts_and_a_change_of_host(flown, command, tmp_path):
    status, text = command("replay", flown.logs, "--check", "--out", tmp_path)
    assert status == 0, text
    rows = [json.loads(line) for line in (tmp_path / "replay.jsonl").read_text().splitlines()]
    record = flown.flight.record
    assert all(row["identical"] for row in rows)
    assert {row["drone"] for row in rows} == {flown.first_host, flown.second_host}
    # The host that died took its last batch with it.
    assert 0 <= len(record.estimates) - sum(row["kind"] == "estimate" for row in rows) <= 2
    assert 0 <= record.plans.total() - sum(row["kind"] == "plan" for row in rows) <= 1
    assert "was cut short" in text


def test_changed_settings_are_measured_and_fail_the_check(flown, command):
    changes = "--set", "planner.limits.speed=1.0", "--set", "estimator.noise.bearing_rad=0.06"
    status, text = command("replay", flown.logs / str(flown.first_host), "--check", *changes)
    assert status == 3
    assert text.count("moved by a median of") == 2


def test_an_estimate_that_is_a_micrometre_off_fails_unless_tolerated(flown, copied, command):
    host = copied / str(flown.first_host)
    reseal(with_estimates(copied, flown.first_host), once("estimator/estimate", nudged))
    status, text = command("replay", host, "--check")
    assert (status, "differs by 1e-06 m" in text) == (3, True)
    assert command("replay", host, "--check", "--tolerance", 0.001)[0] == 0


@pytest.mark.parametrize("channel", ["estimator/estimator_step", "planner/plan_result"])
def test_a_message_that_the_recorder_missed_fails_the_check(flown, copied, command, channel):
    edit = once(channel, lambda _: {})
    for path in files_of(copied, flown.first_host):
        reseal(path, edit)
    status, text = command("replay", copied / str(flown.first_host), "--check")
    assert (status, "The check failed: the log lacks" in text) == (3, True)


def test_an_edit_to_any_topic_fails_the_check(flown, copied, command):
    path = files_of(copied, flown.first_host)[0]
    rewrite(path, once("odometry/odometry", lambda body: body | {"position": [9.0, 9.0, 9.0]}))
    status, text = command("replay", path.parent, "--check")
    assert (status, "was changed after it was written" in text) == (3, True)


@pytest.mark.parametrize("index", [0, 1])
def test_a_missing_file_fails_the_check(flown, copied, command, index):
    files_of(copied, flown.first_host)[index].unlink()
    status, text = command("replay", copied / str(flown.first_host), "--check")
    assert (status, "the log lacks" in text) == (3, True)


def test_a_missing_host_fails_the_check(flown, copied, command):
    shutil.rmtree(copied / str(flown.second_host))
    status, text = command("replay", copied, "--check")
    assert status == 3
    assert f"by drone {flown.second_host}, the host of term" in text


def test_a_log_with_nothing_to_check_does_not_pass(flown, command):
    status, text = command("replay", flown.logs / str(flown.follower), "--check")
    assert (status, "Only a host makes them" in text) == (3, True)


def test_a_service_that_crashes_is_reported(flown, command, monkeypatch):
    monkeypatch.setattr(EstimatorService, "handle", lambda *_: 1 / 0)
    status, text = command("replay", files_of(flown.logs, flown.first_host)[0], "--check")
    assert (status, "ZeroDivisionError" in text) == (3, True)


@pytest.mark.parametrize(
    ("option", "cause"),
    [
        (("--set", "planner.limits.sped=1"), "Did you mean `speed`?"),
        (("--set", "failsafe.min_battery=0.5"), "only these tables"),
        (("--tolerance", "nan"), "give metres"),
        (("--flight", "2"), "holds 1 flight"),
    ],
)
def test_bad_options_are_named(flown, command, option, cause):
    status, text = command("replay", flown.logs / str(flown.first_host), *option)
    assert (status, cause in text) == (2, True)


def test_recording_changes_nothing_of_a_flight_and_repeats_to_the_byte(tmp_path):
    settings = ["bearings.source=geometric", "route.time_limit_s=3"]
    flights = [
        VirtualSwarm(load_scenario("demo", settings), 1, logs).fly(lambda *_: None)
        for logs in (None, tmp_path / "a", tmp_path / "b")
    ]
    assert flights[0].record.estimates == flights[1].record.estimates != []
    assert (flights[0].record.truth[2].rows == flights[1].record.truth[2].rows).all()
    first, second = ([it.read_bytes() for it in files_of(tmp_path / run, 1)] for run in "ab")
    assert first == second != []
