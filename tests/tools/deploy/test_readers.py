"""Text and TOML files as people save them, and the mistakes that they make in them."""

import codecs
import contextlib
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lampyrid.errors import InputError
from lampyrid.formats.text import read_text
from lampyrid.formats.toml import MAX_BYTES, convert_settings, read_tables
from lampyrid.runtime.config.drone import DroneConfig, load_config
from lampyrid.runtime.config.paths import named_paths
from lampyrid.tools.sim.scenario import FOLDER, load_scenario
from tests.tools.deploy.conftest import edit, make_fleet

SAVED_AS = {
    "Notepad": lambda text: codecs.BOM_UTF8 + text.replace("\n", "\r\n").encode(),
    "PowerShell": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "unmarked UTF-16": lambda text: text.encode("utf-16-le"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "code page": lambda text: text.encode("cp1252"),
    "old Mac": lambda text: text.replace("\n", "\r").encode(),
    "DOS": lambda text: text.encode() + b"\x1a",
    "no last newline": lambda text: text.rstrip().encode(),
    "pasted from a page": lambda text: text.replace(" = ", "\xa0=\xa0").encode(),
}


def refusal(path, *overrides):
    with pytest.raises(InputError) as caught:
        load_config(path, overrides)
    assert str(path) in str(caught.value)
    return str(caught.value)


@pytest.mark.parametrize("editor", SAVED_AS)
def test_a_file_means_the_same_however_it_was_saved(drone_file, tmp_path, editor):
    config, save = load_config(drone_file), SAVED_AS[editor]
    drone_file.write_bytes(save(f"# Zoë's, tilted by 5°\n{drone_file.read_text()}"))
    assert load_config(drone_file) == config
    (tmp_path / "mine.toml").write_bytes(save((FOLDER / "host-crash.toml").read_text()))
    assert load_scenario(str(tmp_path / "mine.toml")) == load_scenario("host-crash")


@given(
    text=st.text(st.characters(exclude_categories=["Cs"], exclude_characters="\0\r\x1a\ufeff")),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_any_text_comes_back(tmp_path_factory, text, encoding, line_end):
    path = tmp_path_factory.getbasetemp() / "text"
    path.write_bytes(text.replace("\n", line_end).encode(encoding))
    assert read_text(path, 10_000) == text


def test_a_space_that_does_not_break_stays_in_a_value(tmp_path):
    (tmp_path / "a.toml").write_text("\xa0\xa0name\xa0= 'a\xa0b'\nlist = [1,\xa02]\n")
    assert read_tables(tmp_path / "a.toml") == {"name": "a\xa0b", "list": [1, 2]}


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        (b"#" * (MAX_BYTES + 1), "limit of 1 MB"),
        (b"", "`id` is missing"),
        (b"id = " + b"[" * 5000, "deeply nested"),
        (b"id = " + b"9" * 5000, "far too long"),
        (b"a." * 500 + b"a = 1", "nested too deeply"),
        (b"id = [1,\n", "left open"),
        ('state_dir = "/home/zoë"'.encode("cp1252"), "`state_dir` has a character that is not"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_configuration_is_refused(tmp_path, content, words):
    (tmp_path / "drone.toml").write_bytes(content)
    assert words in refusal(tmp_path / "drone.toml")


def test_a_folder_a_missing_file_and_an_endless_one_are_refused(tmp_path):
    assert "Is a directory" in refusal(tmp_path)
    assert "No such file" in refusal(tmp_path / "absent.toml")
    assert "limit of 1 MB" in refusal(Path("/dev/zero"))


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (
            "geofence_raduis_m = 5",
            "`failsafe.geofence_raduis_m`. Did you mean `geofence_radius_m`?",
        ),
        ("Min-Battery = 0.3", "Did you mean `min_battery`?"),
        ("geofence_height_ft = 400", "Did you mean `geofence_height_m`? It is in metres."),
        ("orders_timeout_ms = 1500", "Did you mean `orders_timeout_s`? It is in seconds."),
        ('geofence_height_m = "400 ft"', 'is "400 ft". Give a number, in metres.'),
        ("geofence_height_m = 400 ft", "`geofence_height_m = 400 ft`. Write the number without"),
        ("min_battery = 20", "`failsafe.min_battery` is 20. Give at most 1."),
        ('min_battery = "0.2"', "Give a number, without quotes."),
        ("min_battery = 0,2", "Write a decimal point"),
        ("min_battery = .2", "a digit on both sides"),
        ("min_battery = nan", "Give a finite number"),
        ("min_battery = 1" + "0" * 400, "too large"),
        ("min_battery = 0.1\nmin_battery = 0.2", "given twice"),
        ("min_battery: 0.2", "Write key = value"),
        ("min_battery = \u22120.2", "minus sign"),
        ("takeoff_height_m = 2", "It belongs under [mission]."),
        ("exposure_ms = 2", "It belongs under [[camera]]."),
        ("state_dir = '/data'", "It belongs above the first table."),
        ("zebra = 1", "The keys are: orders_timeout_s,"),
        ("a = True", "lower case"),
        ("a = /dev/ttyS0", "Put the text in quotes"),
        ("a = \u201ctext\u201d", "straight quotes"),
        ('a = "C:\\Users\\me"', "backslash"),
        ("[camera]\npath = 'a'", "Write [[camera]] above each"),
        ("[estimator]\nframes = 'Yaw'", 'is "Yaw". Choose from: full, yaw.'),
        ("[planner]\nheight_band_m = [1]", "is [1]. Give 2 entries."),
    ],
    ids=lambda text: text[:25],
)
def test_a_mistake_is_named_with_its_remedy(tmp_path, line, words):
    path = make_fleet(tmp_path)
    edit(path, "[failsafe]", f"[failsafe]\n{line}")
    assert words in refusal(path)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (["fleet.drone.1.id=1"], "2 machines have the id (and so the blink code) 1"),
        (["fleet.drone[0].address=a:1", "fleet.ground.address=a:1"], "have the address a:1"),
        (["fleet.ground.address=laptop"], "host:port"),
        (["fleet.ground.public_key=abc"], "CURVE key"),
        (["id=3"], "no `[[fleet.drone]]` has this drone's id, 3"),
        (["fleet.drone.1.id=49"], "Drone 49 has no blink code"),
        (["fleet.drone.1.id=17", "blink.scheme=frequency"], "Drone 17 has no blink frequency"),
        (["camera.0.exposure_ms=500"], "`camera[0].exposure_ms` is 500, longer than a frame"),
        (["camera.0.exposure_us=500"], "`exposure_ms`? It is in milliseconds"),
        (["camera.0.frame_rate_hz=30"], "Lower `blink.frame_rate_hz`"),
        (["version=2"], "`version` is 2. Choose from: 1"),
    ],
)
def test_settings_that_clash_are_named(drone_file, settings, words):
    assert words in refusal(drone_file, *settings)


@pytest.mark.parametrize("override", ["baud", "=1", "camera.5.path=a", "id.more=1", "camera.x=1"])
def test_an_override_that_names_nothing_is_refused(drone_file, override):
    with pytest.raises(InputError, match="--set"):
        load_config(drone_file, [override])


def test_paths_are_relative_to_the_file(drone_file):
    paths = named_paths(load_config(drone_file, ["state_dir=~nobody-at-all/state"]))
    assert paths["camera[0].calibration"] == str(drone_file.parent / "front.yaml")
    assert paths["camera[0].path"] == "/dev/video-none"
    assert paths["state_dir"] == str(drone_file.parent / "~nobody-at-all/state")
    assert "recorder.folder" not in paths


KEYS = st.sampled_from(
    ["id", "fleet", "drone", "camera", "planner", "area_m", "limits", "mapper", "led", "path", "é"]
)
VALUES = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text(max_size=5) | st.dates(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=3),
    max_leaves=8,
)


@given(tables=st.dictionaries(KEYS, VALUES))
def test_any_tables_get_one_line_of_explanation(tables):
    with pytest.raises(InputError, match=r"\Afile: .*[.?]\Z"):
        convert_settings(tables, DroneConfig, "file")


@given(text=st.text("ab=[]{}\"'.,#\\ \n1-\xa0“"))
def test_any_text_is_read_or_refused(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "any.toml"
    path.write_text(text)
    with contextlib.suppress(InputError):
        assert isinstance(read_tables(path), dict)
