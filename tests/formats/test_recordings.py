"""Recordings as people save them."""

import re
import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lampyrid import InputError
from lampyrid.formats import table
from lampyrid.formats.recordings import read_recording, write_recording
from lampyrid.formats.tum import read_tum, write_tum
from tests.localization.swarms import weaving

EUROC = (
    "#timestamp [ns], p_RS_R_x [m], p_RS_R_y [m], p_RS_R_z [m], q_RS_w [], q_RS_x [], q_RS_y [], "
    "q_RS_z [], v_RS_R_x [m s^-1]"
)
BEARINGS, ODOMETRY = "bearings.csv", "odometry/2.tum"


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clean")
    write_recording(folder, weaving(seconds=1).recording)
    return folder


@pytest.fixture
def folder(clean, tmp_path):
    return shutil.copytree(clean, tmp_path / "copy")


def contents(folder):
    odometry, bearings = read_recording(folder)
    rows = np.unique(np.column_stack(bearings).round(9), axis=0)
    return np.concatenate([rows.ravel(), *(np.column_stack(t).ravel() for t in odometry.values())])


def save(path, header, rows, delimiter=","):
    lines = [header, *(delimiter.join(map(str, row)) for row in rows)]
    path.write_text("\n".join(lines))


def cells(path):
    return [re.split("[ ,]", line) for line in path.read_text().splitlines() if line[0] != "t"]


def nanoseconds(seconds):
    return round(float(seconds) * 1e9)


def by_row(edit):
    return lambda text: "\n".join(edit(line) for line in text.splitlines())


def shuffled_and_doubled(text):
    header = [line for line in text.splitlines() if line[0] == "t"]
    return "\n".join(header + text.splitlines()[::-1] + text.splitlines()[:5])


SAVED = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "semicolons": lambda text: re.sub("[ ,]", ";", text).replace(".", ","),
    "tabs": lambda text: re.sub("[ ,]", "\t", text),
    "tabs, decimal commas": lambda text: re.sub("[ ,]", "\t", text).replace(".", ","),
    "spaces, decimal commas": lambda text: re.sub("[ ,]", "  ", text).replace(".", ","),
    "quotes, decimal commas": by_row(
        lambda line: ",".join(f'"{cell.replace(".", ",")}"' for cell in re.split("[ ,]", line))
    ),
    "padding": lambda text: re.sub("[ ,]", " , ", text),
    "capitals": str.upper,
    "title": lambda text: "Flight 3 of 12 May 2025, time of day 14:05\n\n" + text,
    "comments": lambda text: "# x y z in metres\n" + text.replace("\n", " # ok\n% note\n", 4),
    "blank rows": lambda text: text.replace("\n", "\n\n,,,,,\n \n", 3),
    "trailing delimiter": by_row(lambda line: line + ","),
    "typographic minus": lambda text: text.replace("-", "−"),
    "unsorted and repeated": shuffled_and_doubled,
    "nanoseconds": lambda text: re.sub(r"(?m)^[\d.]+", lambda t: str(nanoseconds(t[0])), text),
}


@pytest.mark.parametrize("name", [BEARINGS, ODOMETRY])
@pytest.mark.parametrize("way", SAVED)
def test_a_file_saved_another_way_reads_the_same(clean, folder, name, way):
    saved = SAVED[way]((folder / name).read_text())
    (folder / name).write_bytes(saved if isinstance(saved, bytes) else saved.encode())
    assert np.array_equal(contents(folder), contents(clean))


def test_columns_go_by_their_names_and_directions_may_have_any_length(clean, folder):
    rows = [
        [7 * float(z), "ok", b, 1000 * float(t), 7 * float(x), a, 7 * float(y)]
        for t, a, b, x, y, z in cells(folder / BEARINGS)
    ]
    save(folder / BEARINGS, "Z,Remark,Target ID,Time (ms),X,Observer,Y", rows)
    assert contents(folder) == pytest.approx(contents(clean), abs=1e-8)


def test_euroc_odometry_has_nanoseconds_and_w_first(clean, folder):
    rows = [[nanoseconds(r[0]), *r[1:4], r[7], *r[4:7], 0] for r in cells(folder / ODOMETRY)]
    (folder / ODOMETRY).unlink()
    save(folder / "odometry/robot_02.CSV", EUROC, rows)
    assert np.array_equal(contents(folder), contents(clean))
    save(folder / "odometry/robot_02.CSV", "", [row[:8] for row in rows])
    with pytest.raises(InputError, match="line 2: with nanoseconds and no header"):
        read_recording(folder)


@pytest.mark.parametrize("ticks", [10**3, 10**6, 10**9])
def test_unix_times_show_their_unit(tmp_path, ticks):
    rows = [[1_700_000_000 * ticks + step * ticks // 20, 0, 0, 0, 0, 0, 0, 1] for step in range(3)]
    save(tmp_path / "1.tum", "", rows, " ")
    assert read_tum(tmp_path / "1.tum").times - 1.7e9 == pytest.approx([0, 0.05, 0.1], abs=1e-6)


def test_a_row_of_units_is_obeyed(tmp_path):
    save(tmp_path / "1.csv", "t,x,y,z,qx,qy,qz,qw\nms,mm,mm,cm", [[50, 1, 2, 3, 0, 0, 0, 1]])
    track = read_tum(tmp_path / "1.csv")
    assert [*track.times, *track.positions[0]] == pytest.approx([0.05, 0.001, 0.002, 0.03])


def test_stray_files_are_passed_over(clean, folder):
    for name in ("._1.tum", "notes.txt", "1.png", ".DS_Store"):
        (folder / "odometry" / name).write_bytes(b"\0\1")
    (folder / BEARINGS).rename(folder / "Bearings.CSV")
    assert np.array_equal(contents(folder), contents(clean))


@pytest.mark.parametrize(
    ("name", "line", "words"),
    [
        (
            BEARINGS,
            "0.5,1,7,1,0,0",
            "line 4: the target is 7, and there is odometry only of 1, 2, 3",
        ),
        (BEARINGS, "0.5,2,2,1,0,0", "line 4: robot 2 sees itself"),
        (BEARINGS, "0.5,1,2,0,0,0", "line 4: the direction is zero"),
        (BEARINGS, "0.5,1,2,1,nan,0", "line 4: `y` is nan"),
        (BEARINGS, "#DIV/0!,1,2,1,0,0", "line 4: `time` is '#DIV/0!'"),
        (BEARINGS, "0.5,1,2,1,0", "line 4: 5 values where 6"),
        (BEARINGS, "0,5,1,2,1,0,0", "line 4: 7 values where 6"),
        (ODOMETRY, "0.5 1,234 0 0 0 0 0 1", "line 4: `x` is '1,234'"),
        (ODOMETRY, "0.5 0 0 0 0 0 0 3", "line 4: the quaternion has length 3"),
        (ODOMETRY, "0.5 0 0 0 0 0 0 1\n0.5 9 0 0 0 0 0 1", "line 5: line 4 has the same time"),
    ],
)
def test_a_bad_line_is_named(folder, name, line, words):
    lines = (folder / name).read_text().splitlines()
    (folder / name).write_text("\n".join([*lines[:3], line, *lines[3:]]))
    with pytest.raises(InputError, match=re.escape(f"{name}, {words}")):
        read_recording(folder)


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        (BEARINGS, "", "holds no bearings"),
        (
            BEARINGS,
            "time,observer,target,x,y\n0.5,1,2,1,0",
            "line 1: the header has no column for `z`",
        ),
        (BEARINGS, "t,time,observer,target,x,y,z", "more than one column for `time`"),
        (BEARINGS, "1000,1,2,1,0,0\n1001,1,2,1,0,0", "line 1: the times of robot 1's bearings"),
        (ODOMETRY, "# nothing", "holds no poses"),
        (ODOMETRY, "500 0 0 0 0 0 0 1", "overlap no other robot's"),
        (ODOMETRY, "0 0 0 0 0 0 0 1\n50 0 0 0 0 0 0 1", "50 apart, so their unit is unclear"),
        (ODOMETRY, "t x[ft] y z qx qy qz qw\n0 0 0 0 0 0 0 1", "positions in 'ft'"),
        (ODOMETRY, "\0\1\2", "not a text file"),
        ("odometry/02.txt", "", "of the same robot"),
        ("odometry/leader.tum", "", "no clear robot id"),
    ],
)
def test_an_unclear_file_is_named(folder, name, text, words):
    (folder / name).write_text(text)
    with pytest.raises(InputError, match=re.escape(words)) as error:
        read_recording(folder)
    assert name.split("/")[-1] in str(error.value)


def test_the_limits_hold_before_anything_is_parsed(folder):
    (folder / BEARINGS).write_text("?\n" * (table.MAX_ROWS + 100))
    with pytest.raises(InputError, match="limit of 2,000,000 rows"):
        read_recording(folder)
    for robot in range(4, 52):
        (folder / "odometry" / f"{robot}.tum").touch()
    with pytest.raises(InputError, match="limit of 50 robots"):
        read_recording(folder)


@given(st.lists(st.tuples(*[st.floats(-1e6, 1e6)] * 3), min_size=1, max_size=5))
def test_poses_survive_writing_and_reading(tmp_path_factory, positions):
    path, count = tmp_path_factory.getbasetemp() / "poses.tum", len(positions)
    write_tum(path, np.arange(count) / 10, positions, [[0, 0.6, 0, 0.8]] * count)
    assert read_tum(path).positions == pytest.approx(np.array(positions), abs=1e-6)


@given(st.lists(st.sampled_from([*'019.,;\t "#-e[\n', "nan", "t x y z qx qy qz qw\n", "1 " * 4])))
def test_any_text_is_read_or_refused_with_a_message(tmp_path_factory, pieces):
    path = tmp_path_factory.getbasetemp() / "any.tum"
    path.write_text("".join(pieces))
    try:
        outcome = np.isfinite(np.column_stack(read_tum(path))).all()
    except InputError as error:
        outcome = str(error).startswith(str(path))
    assert outcome
