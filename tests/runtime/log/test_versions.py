"""Logs of every release still open. The samples are thinned-out logs of a simulated host."""

import json
from pathlib import Path

import msgspec
import pytest

from lampyrid.errors import InputError
from lampyrid.runtime import wire
from lampyrid.runtime.log import versions
from lampyrid.runtime.log.layout import FORMAT
from lampyrid.runtime.log.reader import LogFile
from lampyrid.runtime.messages.base import Message
from lampyrid.runtime.messages.recording import Step
from lampyrid.runtime.topics import TOPIC_NAMED, TOPICS, Topic
from lampyrid.tools.analysis.logs.replay import logged_config
from tests.runtime.log.rig import messages, origin_of

SAMPLES = sorted(Path(__file__).with_name("samples").glob("*.mcap"))
each_sample = pytest.mark.parametrize("sample", SAMPLES, ids=lambda path: path.stem)


def is_within(old, new):
    """Whether every field of `old` is in `new`, with its value."""
    if isinstance(old, dict):
        return all(key in new and is_within(value, new[key]) for key, value in old.items())
    if isinstance(old, list):
        return len(old) <= len(new) and all(map(is_within, old, new))
    return old == new


def test_the_present_format_has_a_sample():
    assert FORMAT in {LogFile(sample).origin.format for sample in SAMPLES}


@each_sample
def test_no_field_of_a_sample_is_lost_or_changed_unless_its_topic_has_a_new_version(sample):
    log, names = LogFile(sample), set()
    for channel, data in log.packets():
        names.add(name := channel.decode().partition("/")[2])
        version, _, logged = msgspec.msgpack.decode(data)
        _, message = versions.decode_logged(TOPIC_NAMED[name], data)
        today = msgspec.msgpack.decode(msgspec.msgpack.encode(message))
        assert version < TOPIC_NAMED[name].version or is_within(logged, today), name
    assert len(names) >= 35
    assert log.flaw == ""


@each_sample
def test_a_samples_configuration_still_loads(sample):
    configs = [it.config for it in messages(sample) if isinstance(it, Step) and it.config]
    assert [logged_config(it, "sample").mapper.range_m for it in configs] == [5, 5]


@each_sample
def test_a_sample_still_exports_its_flight(sample, command, tmp_path):
    assert command("export", sample, "--out", tmp_path)[0] == 0
    assert sorted(path.name for path in tmp_path.glob("*/*.tum")) == ["1.tum"] * 2 + ["2.tum"] * 2


def test_every_earlier_version_of_a_topic_has_its_upgrade():
    needed = {(it.name, version) for it in TOPICS for version in range(1, it.version)}
    assert needed == versions.UPGRADES.keys()


class Height(Message, frozen=True):
    height_m: float


def test_upgrades_chain_and_a_later_version_is_refused(monkeypatch):
    topic = Topic(name="height", message=Height, publisher="flight", version=3)
    upgrades = {
        ("height", 1): lambda fields: {"down_m": fields["down_cm"] / 100},
        ("height", 2): lambda fields: {"height_m": -fields["down_m"]},
    }
    monkeypatch.setattr(versions, "UPGRADES", upgrades)

    def read(version, **fields):
        return versions.decode_logged(topic, msgspec.msgpack.encode([version, [1, 1, 0], fields]))

    assert read(1, down_cm=-250)[1] == Height(2.5)
    with pytest.raises(wire.RejectedError):
        read(1, up=1)
    with pytest.raises(InputError, match="Upgrade Lampyrid"):
        read(4)


def test_settings_that_no_longer_exist_are_dropped():
    tables = json.loads(origin_of().config)
    tables["planner"]["limits"] |= {"retired": 1, "speed": 1.25}
    tables["camera"] = "unreadable by now"
    assert logged_config(json.dumps(tables), "a log").planner.limits.speed == 1.25
