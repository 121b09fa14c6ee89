"""`export`, `report` and `localize` on logs."""

import shutil
from collections import defaultdict
from html import escape

import numpy as np
import pytest
from mcap.reader import make_reader
from mcap_protobuf.decoder import DecoderFactory

from lampyrid.formats.recordings import read_recording
from lampyrid.formats.tum import read_tum
from lampyrid.runtime.messages.flight import FlightPhase, FlightState
from tests.runtime.log.rig import pose, write_log


@pytest.fixture(scope="module")
def exported(flown, command, tmp_path_factory):
    out = tmp_path_factory.mktemp("export")
    assert command("export", flown.logs, "--out", out)[0] == 0
    return out


def at(times, track_times, positions):
    return np.column_stack([np.interp(times, track_times, axis) for axis in positions.T])


def test_exported_poses_are_those_of_the_flight(flown, exported):
    for drone, noted in flown.flight.record.poses.items():
        track, rows = read_tum(exported / "poses" / f"{drone}.tum"), noted.rows
        errors = np.linalg.norm(track.positions - at(track.times, rows[:, 0], rows[:, 1:4]), axis=1)
        assert np.median(errors) < 0.005
        assert len(track.times) > 0.8 * len(rows)


def test_tum_files_are_plain_rows_of_eight_numbers(exported):
    """All that evo's reader takes: single spaces, and nothing at the end of a line."""
    paths = list(exported.glob("*/*.tum"))
    assert len(paths) == 6
    for path in paths:
        rows = np.array([line.split(" ") for line in path.read_text().splitlines()], float)
        assert rows.shape[1] == 8
        assert (np.diff(rows[:, 0]) > 0).all()


def test_the_export_is_a_recording(exported):
    recording = read_recording(exported)
    assert list(recording.odometry) == [1, 2, 3]
    assert set(recording.bearings.observers) == {1, 2, 3}


def test_the_foxglove_file_decodes_by_its_own_schemas(flown, exported):
    said, schemas, times = defaultdict(list), {}, []
    with (exported / "foxglove.mcap").open("rb") as file:
        reader = make_reader(file, validate_crcs=True, decoder_factories=[DecoderFactory()])
        for schema, channel, message, decoded in reader.iter_decoded_messages(log_time_order=False):
            said[channel.topic].append(decoded)
            schemas[channel.topic] = schema.name.removeprefix("foxglove.")
            times.append(message.log_time)
    assert times == sorted(times)
    assert schemas == {
        "/tf": "FrameTransform",
        "/map": "PointCloud",
        "/events": "Log",
        **dict.fromkeys(("/drones", "/paths", "/plans", "/bearings"), "SceneUpdate"),
        **{f"/drone_{drone}/pose": "PoseInFrame" for drone in (1, 2, 3)},
    }
    frames = {"common", *(it.child_frame_id for it in said["/tf"])}
    assert {it.frame_id for it in said["/drones"][-1].entities} == frames - {"common"}
    last = said[f"/drone_{flown.follower}/pose"][-1].pose.position
    flown_to = flown.flight.record.poses[flown.follower].rows[-1, 1:4]
    assert (last.x, last.y, last.z) == pytest.approx(flown_to, abs=0.3)
    assert len(said["/map"][0].data) > 10_000 * said["/map"][0].point_stride


def test_an_export_replaces_an_earlier_one(flown, exported, command, tmp_path):
    shutil.copytree(exported, tmp_path, dirs_exist_ok=True)
    (tmp_path / "bearings.csv").write_text("outdated")
    assert command("export", flown.logs, "--out", tmp_path)[0] == 0
    assert (tmp_path / "bearings.csv").read_bytes() == (exported / "bearings.csv").read_bytes()


def test_an_export_never_replaces_a_users_recording(flown, command, tmp_path):
    (tmp_path / "bearings.csv").write_text("mine")
    (tmp_path / "foxglove.mcap").write_text("mine too")
    assert command("export", flown.logs, "--out", tmp_path)[0] == 2
    assert (tmp_path / "bearings.csv").read_text() == "mine"


@pytest.mark.parametrize("hosts_only", [False, True])
def test_localize_takes_logs_and_matches_the_truth(flown, command, tmp_path, hosts_only):
    logs = flown.logs / str(flown.first_host) if hosts_only else flown.logs
    assert command("localize", logs, "--out", tmp_path)[0] == 0
    first, second = (read_tum(tmp_path / f"{drone}.tum") for drone in (1, 2))
    times = second.times[second.times < first.times[-1]]
    found = at(times, *first[:2]) - at(times, *second[:2])
    truths = (flown.flight.record.truth[drone].rows for drone in (1, 2))
    true = np.subtract(*(at(times, rows[:, 0], rows[:, 1:4]) for rows in truths))
    assert np.abs(np.linalg.norm(found, axis=1) - np.linalg.norm(true, axis=1)).mean() < 0.2


def test_localize_needs_two_drones(flown, command, tmp_path):
    status, text = command("localize", flown.logs / str(flown.follower), "--out", tmp_path)
    assert (status, "one drone only" in text) == (2, True)


def test_the_report_tells_what_went_wrong(flown, command, tmp_path):
    assert command("report", flown.logs, "--out", tmp_path)[0] == 0
    page = (tmp_path / "report.html").read_text()
    assert 'class="verdict bad"' in page
    for event in (
        f"the planner of drone {flown.first_host} has restarted",
        f"the log of drone {flown.first_host} ends in the air",
        f"drone {flown.second_host} is host",
        f"drone {flown.follower} has landed",
    ):
        assert event in page


def test_text_from_a_drone_stays_text_in_the_report(command, tmp_path):
    words = "<script>alert(1)</script> $title [red]"
    said = [(0.0, pose(0.0)), (0.5, FlightState(FlightPhase.FLYING, words)), (1.0, pose(1.0))]
    write_log(tmp_path / "a.mcap", said)
    status, text = command("report", tmp_path / "a.mcap", "--out", tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text()
    assert (status, words in text) == (0, True)
    assert escape(words) in page
    assert "<script>" not in page


@pytest.mark.parametrize("name", ["export", "report", "fuse", "replay"])
def test_every_command_opens_a_cut_file(flown, command, tmp_path, name):
    content = min((flown.logs / str(flown.first_host)).glob("*.mcap")).read_bytes()
    (tmp_path / "cut.mcap").write_bytes(content[: len(content) // 2] + bytes(512))
    status, text = command(name, tmp_path / "cut.mcap", "--out", tmp_path / "out")
    # So early the drones had not found each other.
    assert (status, "no usable estimate" in text) == (3, True) if name == "fuse" else status == 0


@pytest.mark.parametrize("name", ["export", "report", "fuse", "replay", "localize"])
@pytest.mark.parametrize("path", ["missing", "empty", "text.mcap"])
def test_what_is_no_log_is_refused_and_nothing_is_written(command, tmp_path, name, path):
    (tmp_path / "empty").mkdir()
    (tmp_path / "text.mcap").write_text("not a log")
    status, text = command(name, tmp_path / path, "--out", tmp_path / "out")
    assert (status, str(tmp_path / path) in text) == (2, True)
    assert not (tmp_path / "out").exists()
