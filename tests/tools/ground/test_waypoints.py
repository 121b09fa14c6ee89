import pytest
from hypothesis import given
from hypothesis import strategies as st

from lampyrid.errors import InputError
from lampyrid.tools.ground.operate.waypoints import parse_route

ROUTE = [(10.0, -3.5, 2.0), (20.0, 0.0, 2.5)]


def read(tmp_path, content):
    file = tmp_path / "route.csv"
    file.write_bytes(content if isinstance(content, bytes) else content.encode())
    return parse_route([str(file)])


@given(st.lists(st.tuples(*[st.floats(-1e6, 1e6)] * 3), min_size=1, max_size=5))
def test_numbers_are_read_as_typed(route):
    assert parse_route([repr(value) for point in route for value in point]) == route
    assert parse_route([",".join(map(repr, point)) for point in route]) == route


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("1 2", "2 numbers"),
        ("1 2 nan", "not a number"),
        ("1,5 2,5 3,5", "decimal points"),
        ("1 2 3 --wiat", "no option --wiat"),
        ("1e99 0 2", "1000 km"),
        ("missing.csv", "No such file"),
    ],
)
def test_bad_arguments_are_named(words, cause):
    with pytest.raises(InputError, match=cause):
        parse_route(words.split())


@pytest.mark.parametrize(
    "content",
    [
        "10 -3.5 2\n20 0 2.5",
        "# Down the north ride\n10, -3.5, 2  # gate\n\n20, 0, 2.5\n",
        "x,y,z\r\n10,-3.5,2\r\n20,0,2.5\r\n".encode("utf-16"),
        "\ufeffRoute A\nX;Y;Z\n10;-3,5;2\n20;0;2,5\n;;\n",
        "name,z,x,y\ngate,2,10,-3.5\nend,2.5,20,0\n",
        "x (cm),y (cm),z (m)\n1000,-350,2\n2000,0,2.5\n",
    ],
)
def test_files_as_people_save_them(tmp_path, content):
    assert read(tmp_path, content) == ROUTE


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "0 waypoints"),
        ("10 2\n20 0 2.5\n", "line 1"),
        ("1O,0,2\n20,0,2.5\n", "line 1"),
        ("#N/A,0,2\n20,0,2.5\n", "line 1"),
        ("10 0 2\n20 0\n", "line 2"),
        ("lat,lon,alt\n47.3,8.5,2\n", "not x, y, z"),
        ("north east down\n4 8 2\n", "not x, y, z"),
        ("x (yd),y (yd),z (yd)\n1,2,3\n", "unit `yd`"),
        ("1 2 3\n" * 201, "201 waypoints"),
        ("1 2 3\n" * 20_000, "larger than the limit"),
    ],
    ids=lambda value: value[:16],
)
def test_a_file_is_never_flown_in_part_or_in_the_wrong_frame(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, content)
