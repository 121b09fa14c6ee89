"""One log file: whole, cut by a power failure, damaged and edited."""

import json

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mcap.reader import make_reader
from msgspec.structs import replace

from lampyrid.errors import InputError
from lampyrid.runtime.log.layout import FORMAT
from lampyrid.runtime.log.reader import ALTERED, DAMAGED, LogFile, NotALogError
from lampyrid.runtime.log.writer import LogWriter
from tests.runtime.log.rig import heard, messages, origin_of, pose, rewrite, write_log

BATCHES, PER_BATCH = 8, 20
POSES = [pose(n / 50, (n / 7, 0.0, 1.0)) for n in range(BATCHES * PER_BATCH)]


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """A finished file, and its size after each batch."""
    writer = LogWriter(tmp_path_factory.mktemp("file") / "a.mcap", origin_of(), durable=True)
    sizes = []
    for start in range(0, len(POSES), PER_BATCH):
        batch = POSES[start : start + PER_BATCH]
        writer.write(batch[-1].time, [heard(it.time, it) for it in batch])
        sizes.append(writer.path.stat().st_size)
    writer.finish()
    return writer.path, sizes


def read(path):
    log = LogFile(path)
    return [entry.message for entry in log.entries(lambda *_: True)], log


def test_a_finished_file_opens_in_the_stock_readers(written):
    with written[0].open("rb") as file:
        reader = make_reader(file, validate_crcs=True)
        said = [it for _, _, it in reader.iter_messages(topics=["odometry/odometry"])]
        (metadata,) = reader.iter_metadata()
    assert [msgpack.unpackb(it.data)[2]["time"] for it in said] == [it.time for it in POSES]
    assert said[5].publish_time == 100_000_000
    assert json.loads(metadata.metadata["config"])["id"] == 1
    assert metadata.metadata["software"].startswith("lampyrid 0.")


@given(share=st.floats(0, 1), zeros=st.sampled_from([0, 3, 4096]))
def test_a_cut_loses_only_the_batch_that_was_being_written(written, share, zeros):
    path, sizes = written
    content = path.read_bytes()
    length = sizes[0] + int(share * (len(content) - 1 - sizes[0]))
    cut = path.with_name("cut.mcap")
    cut.write_bytes(content[:length] + bytes(zeros))
    found, log = read(cut)
    assert found == POSES[: len(found)]
    assert len(found) >= PER_BATCH * sum(size <= length for size in sizes)
    assert (log.is_cut, log.flaw) == (True, "")


@given(data=st.data())
def test_any_changed_byte_gives_a_refusal_a_flaw_or_the_same_messages(written, data):
    content = bytearray(written[0].read_bytes())
    content[data.draw(st.integers(0, len(content) - 1))] ^= data.draw(st.integers(1, 255))
    changed = written[0].with_name("changed.mcap")
    changed.write_bytes(content)
    try:
        found, log = read(changed)
    except InputError:
        return
    assert set(found) <= set(POSES)
    assert found == POSES or log.flaw


@pytest.mark.parametrize("finished", [True, False])
def test_reading_goes_on_after_a_bad_sector(written, tmp_path, finished):
    path, sizes = written
    content = bytearray(path.read_bytes()[: None if finished else sizes[-1]])
    content[sizes[2] - 10 : sizes[2] + 100] = bytes(110)
    (tmp_path / "a.mcap").write_bytes(content)
    found, log = read(tmp_path / "a.mcap")
    assert found == POSES[: 3 * PER_BATCH] + POSES[4 * PER_BATCH :]
    assert log.flaw == DAMAGED


@pytest.mark.parametrize(
    ("edit", "flaw"),
    [
        (lambda data: data, ""),
        (lambda data: None, ALTERED),
        (lambda data: data.replace(b"\xa5epoch\x00", b"\xa5epoch\x01"), ALTERED),
    ],
    ids=["copied", "dropped", "changed"],
)
def test_an_edit_shows_though_the_checksums_are_made_anew(written, tmp_path, edit, flaw):
    path = tmp_path / "a.mcap"
    path.write_bytes(written[0].read_bytes())
    rewrite(path, lambda _, data: edit(data) if msgpack.unpackb(data)[1][2] == 1.0 else data)
    assert read(path)[1].flaw == flaw


def test_a_packet_that_makes_no_sense_is_stored_and_skipped(tmp_path):
    writer = LogWriter(tmp_path / "a.mcap", origin_of(), durable=False)
    writer.write(0, [("odometry", b"\xff\xfe"), ("odometry", b"odometry\0?"), heard(0, POSES[0])])
    writer.finish()
    assert messages(writer.path) == POSES[:1]
    assert "malformed `odometry`" in read(writer.path)[1].flaw


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (bytes(4096), "empty"),
        (b"time,x\n1,2\n", "not an MCAP file"),
        (b"\x89MCAP0\r\n\x01", "cut before any message"),
    ],
)
def test_other_files_are_refused_with_the_cause(tmp_path, content, cause):
    (tmp_path / "a.mcap").write_bytes(content)
    with pytest.raises(NotALogError, match=cause):
        LogFile(tmp_path / "a.mcap")


def test_a_later_format_asks_for_an_upgrade(tmp_path):
    write_log(tmp_path / "a.mcap", [(0, POSES[0])], replace(origin_of(), format=FORMAT + 1))
    with pytest.raises(InputError, match="Upgrade Lampyrid"):
        LogFile(tmp_path / "a.mcap")


def test_damage_to_the_first_batch_loses_no_other(written, tmp_path):
    path, _ = written
    content = bytearray(path.read_bytes())
    content[content.index(b"\x28\xb5\x2f\xfd") + 40] ^= 0xFF  # Inside the first Zstandard frame.
    (tmp_path / "a.mcap").write_bytes(content)
    found, log = read(tmp_path / "a.mcap")
    assert (found, log.flaw) == (POSES[PER_BATCH:], DAMAGED)
