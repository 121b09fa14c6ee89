"""The console's server, and its page in a real browser."""

import http.client
import json
import os
import shutil
import time

import pytest

from lampyrid.runtime.messages.flight import FlightPhase, FlightState
from lampyrid.runtime.messages.view import DroneView, SwarmView
from lampyrid.tools.ground.console.server import MAX_BODY_BYTES, ConsoleServer
from tests.tools.ground.rig import OPEN_AIR, PATIENCE_S, running, status, wait_for

LAND = json.dumps({"verb": "land"})
OFFLINE = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)


@pytest.fixture
def server():
    with ConsoleServer((1, 2, 3), port=0) as server:
        yield server


@pytest.fixture(scope="module")
def browser():
    names = (os.environ.get("LAMPYRID_BROWSER", "chromium"), "chromium-browser", "google-chrome")
    if not (program := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("no Chromium on PATH; install it, or name one in LAMPYRID_BROWSER")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=OFFLINE.split())


@pytest.fixture
def page(browser):
    page, errors, hosts = browser.new_page(reduced_motion="reduce"), [], set()
    page.set_default_timeout(1000 * PATIENCE_S)
    page.on("pageerror", lambda error: errors.append(error))
    page.on("request", lambda request: hosts.add(request.url.split("/")[2].partition(":")[0]))
    yield page
    page.close()
    assert (errors, hosts) == ([], {"127.0.0.1"})


def ask(server, method, path, body=None, **headers):
    connection = http.client.HTTPConnection(*server.server_address)
    headers = {"Authorization": f"Bearer {server.token}"} | headers
    connection.request(method, path, body, headers)
    with connection.getresponse() as answer:
        return answer.status, answer.read()


def under_way(server):
    return json.loads(ask(server, "GET", "/state")[1])["command"]


def show(server, *messages, ahead_s=0.0):
    with server.lock:
        for message in messages:
            list(server.dashboard.handle(time.monotonic() + ahead_s, message))


def test_it_listens_on_loopback_and_takes_a_command_with_the_token(server):
    assert server.server_address[0] == "127.0.0.1"
    origin = f"http://127.0.0.1:{server.server_port}"
    assert ask(server, "POST", "/command", LAND, Origin=origin)[0] == 200
    assert under_way(server)["verb"] == "land"


@pytest.mark.parametrize(
    ("body", "headers", "code"),
    [
        (LAND, {"Authorization": ""}, 401),
        (LAND, {"Authorization": "Bearer guéss"}, 401),
        (LAND, {"Host": "swarm.example"}, 403),
        (LAND, {"Host": "127.0.0.1.example"}, 403),
        (LAND, {"Origin": "http://swarm.example"}, 403),
        (LAND, {"Origin": "null"}, 403),
        ('{"verb": "loop"}', {}, 400),
        ('{"verb": "goto"}', {}, 400),
        ('{"verb": "goto", "waypoints": [[1, 2, 1e400]]}', {}, 400),
        ("", {"Content-Length": "many"}, 400),
        ("", {"Content-Length": str(MAX_BODY_BYTES + 1)}, 413),
    ],
)
def test_other_requests_command_nothing(server, body, headers, code):
    assert ask(server, "POST", "/command", body, **headers)[0] == code
    assert under_way(server) is None


def test_it_serves_only_its_page_without_the_token(server):
    code, body = ask(server, "GET", "/", Authorization="")
    assert code == 200
    assert server.token.encode() not in body
    assert ask(server, "GET", "/state", Authorization="")[0] == 401
    for path in ("/../server.py", "/__init__.py", "/command"):
        assert ask(server, "GET", path)[0] == 404


def test_text_from_a_drone_stays_text(server, page):
    markup = '<img id="planted" src="x"><b>bold</b>'
    flight = FlightState(FlightPhase.FLYING, reason=markup)
    show(server, status(flights={2: flight}, reason=markup))
    list(server.dashboard.tick(time.monotonic()))
    page.goto(server.url)
    for place in ("#reason", "#drone-2 .trouble", "#events"):
        page.wait_for_selector(f"{place}:has-text('<b>bold</b>')")
    assert page.locator("#planted").count() == 0
    assert server.token not in page.url


def test_stale_data_looks_stale_and_land_still_works(server, page):
    view = SwarmView(0.0, (DroneView(1, 100, 5, (), (100, 200, 300)),), ())
    show(server, status(), view, ahead_s=1000)  # Fresh for as long as the test may take.
    page.goto(server.url)
    page.wait_for_selector("#contact:has-text('Live')")
    assert "x 1.0" in page.inner_text("#drone-1 .position")
    look = "() => getComputedStyle(document.getElementById('scene')).filter"
    assert page.evaluate(look) == "none"

    show(server, status(), ahead_s=-5)
    page.wait_for_selector("#alarm:has-text('No contact')")
    assert page.evaluate(look) == "grayscale(1)"
    assert page.is_disabled("#goto")
    page.click("#land")
    page.wait_for_selector("#outcome:has-text('Land: waiting')")

    show(server, status(), ahead_s=1000)
    page.wait_for_selector("#contact:has-text('Live')")
    with server.lock:
        page.wait_for_selector("#alarm:has-text('server does not answer')")
        assert page.evaluate(look) == "grayscale(1)"


def test_without_the_token_the_page_says_what_to_do(server, page):
    page.goto(server.url.partition("#")[0])
    page.wait_for_selector("#alarm:has-text('Open the whole address')")


def test_a_flight_from_the_page_is_landed_from_a_terminal(lampyrid, page, tmp_path):
    settings = [word for setting in OPEN_AIR for word in ("--set", setting)]
    mode = ("--virtual-time", "--wait-for-operator")
    with running("sim", "demo", *mode, "--out", tmp_path, *settings) as sim:
        wait_for(lambda: (tmp_path / "ground.toml").exists() or sim.poll(), within_s=600)
        with running("console", "--config", tmp_path) as console:
            page.goto(console.stdout.readline().split()[1])
            page.wait_for_selector("#takeoff:enabled")
            page.eval_on_selector("#takeoff", "it => { it.click(); it.click(); }")
            assert page.is_hidden("#outcome")
            # The confirmation must come within seconds of the request, however busy the machine.
            while page.is_hidden("#outcome"):
                page.eval_on_selector("#takeoff", "it => it.click()")
                page.wait_for_timeout(500)
            page.wait_for_selector("#estimate:has-text('Certified')")

            page.click("#scene", position={"x": 650, "y": 250})
            assert len(page.input_value("#waypoints").split()) == 3
            page.fill("#waypoints", "30 0 40")
            page.click("#goto")
            page.wait_for_selector("#outcome:has-text('outside the height band')")
            page.fill("#waypoints", "90 0 2")
            page.click("#goto")
            page.wait_for_selector("#outcome:has-text('Acknowledged by drones 1, 2 and 3')")
            page.wait_for_selector("#phase:has-text('Travelling')")
            has_drone_2 = """it => {
                const { data } = it.getContext("2d").getImageData(0, 0, it.width, it.height);
                return data.some((red, n) => n % 4 == 0 && red == 255 && data[n + 1] == 143);
            }"""
            wait_for(lambda: page.eval_on_selector("#scene", has_drone_2))

            land = lampyrid("land", "--wait", "--config", tmp_path)
            assert land.returncode == 0, land.stderr
            assert "Acknowledged by drones 1, 2 and 3.\nThe swarm is on the ground." in land.stdout
            page.wait_for_selector("#alarm:has-text('No contact')")
        assert sim.wait(PATIENCE_S) == 0, sim.stdout.read()
    assert json.loads((tmp_path / "summary.json").read_text())["landed"] == [1, 2, 3]
    assert not (tmp_path / "ground.toml").exists()
