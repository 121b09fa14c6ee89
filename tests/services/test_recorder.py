"""The recorder service on a disk that fills up."""

import errno
import random
import shutil
from types import SimpleNamespace

import pytest
from mcap.reader import make_reader

from lampyrid.errors import InputError
from lampyrid.runtime.config.recorder import RecorderConfig
from lampyrid.runtime.log.reader import LogFile
from lampyrid.runtime.log.store import LogStore
from lampyrid.runtime.log.writer import LogWriter
from lampyrid.services.recorder import RETRY_S, RecorderService
from tests.runtime.log.rig import heard, messages, origin_of, pose

SMALL = RecorderConfig(file_mb=0.02, quota_mb=0.1, keep_free_mb=0)


class Rig:
    """A recorder that hears 50 poses a second."""

    def __init__(self, folder, config=SMALL):
        self.folder, self.now, self.health, self._batch = folder, 0.0, None, []
        store = LogStore(folder, config, origin_of(), lambda: 1e9, durable=False)
        self.service = RecorderService(self, store)
        self._random = random.Random(0)

    def take(self):
        batch, self._batch = self._batch, []
        return batch

    def close(self):
        pass

    def run(self, seconds):
        for _ in range(round(50 * seconds)):
            self.now += 0.02
            self._batch.append(heard(self.now, pose(self.now, (self._random.random(), 0.0, 0.0))))
            if self.now >= self.service.wake_at:
                self.health = next(iter(self.service.tick(self.now)), self.health)

    def files(self):
        return sorted(self.folder.glob("drone1-*.mcap"))

    def times(self):
        return [it.time for path in self.files() for it in messages(path)]


def set_free(monkeypatch, free):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=free()))


def test_the_last_second_is_on_disk_at_any_moment(tmp_path):
    rig = Rig(tmp_path)
    rig.run(1)
    for _ in range(12):
        rig.run(0.14)
        assert rig.now - rig.times()[-1] < 0.5


def test_files_rotate_within_the_quota_and_keep_the_newest_with_no_gap(tmp_path):
    rig = Rig(tmp_path)
    for _ in range(60):
        rig.run(1)
        assert sum(path.stat().st_size for path in rig.files()) <= 100_000
    rig.service.close()
    times = rig.times()
    assert times[0] > 10
    assert times == pytest.approx([times[0] + n / 50 for n in range(len(times))])
    assert times[-1] == rig.now
    assert sum(path.stat().st_size for path in rig.files()) > 60_000
    for path in rig.files():
        with path.open("rb") as file:
            assert make_reader(file).get_summary().statistics.message_count > 0


def test_the_quota_deletes_nothing_but_this_drones_own_logs(tmp_path):
    others = [tmp_path / name for name in ("drone2-000001.mcap", "drone1-best.mcap", "notes.txt")]
    for path in others:
        path.write_bytes(bytes(200_000))
    Rig(tmp_path).run(40)
    assert all(path.exists() for path in others)


def test_a_restarted_recorder_counts_on_and_overwrites_nothing(tmp_path):
    for _ in range(2):
        Rig(tmp_path).run(1)
    assert [LogFile(path).origin.serial for path in Rig(tmp_path).files()] == [1, 2]


def test_a_disk_that_others_filled_pauses_the_log_and_costs_no_old_flight(tmp_path, monkeypatch):
    rig = Rig(tmp_path, RecorderConfig(file_mb=0.02, keep_free_mb=5))
    rig.run(8)
    before = rig.times()
    set_free(monkeypatch, lambda: 1_000_000)
    rig.run(20)
    assert "no room" in rig.health.problem
    assert rig.health.lost > 900
    assert rig.times() == before
    set_free(monkeypatch, lambda: 10**9)
    rig.run(RETRY_S + 3)
    assert rig.health.problem == ""
    assert rig.now - rig.times()[-1] < 0.5


def test_old_logs_make_way_on_a_small_disk(tmp_path, monkeypatch):
    rig = Rig(tmp_path, RecorderConfig(file_mb=0.02, keep_free_mb=1))

    def free():
        return 1_100_000 - sum(path.stat().st_size for path in rig.files())

    set_free(monkeypatch, free)
    rig.run(60)
    assert (rig.health.problem, rig.health.lost) == ("", 0)
    assert free() >= 1_000_000


def test_a_write_that_fails_leaves_a_readable_file_and_no_litter(tmp_path, monkeypatch):
    def fail(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    rig = Rig(tmp_path)
    rig.run(2)
    monkeypatch.setattr(LogWriter, "_sync", fail)
    rig.run(4 * RETRY_S)
    rig.service.close()
    assert "No space left" in rig.health.problem
    assert len(rig.files()) == 1
    assert rig.times()[-1] > 1.5


def test_a_folder_that_cannot_be_made_is_reported_and_stops_nothing(tmp_path):
    (tmp_path / "file").touch()
    rig = Rig(tmp_path / "file" / "logs")
    rig.run(3)
    assert "Not a directory" in rig.health.problem


def test_recording_goes_on_after_the_folder_is_cleared(tmp_path):
    rig = Rig(tmp_path / "logs")
    rig.run(2)
    shutil.rmtree(rig.folder)
    rig.run(2)
    assert rig.times()[0] <= 2.02


def test_a_quota_must_hold_two_files():
    with pytest.raises(InputError, match="quota_mb"):
        RecorderConfig(quota_mb=50)
