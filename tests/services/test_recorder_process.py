"""The recorder and the estimator as real processes, with this test as their host."""

import signal
import time
from contextlib import ExitStack, closing, suppress

import msgspec
import tomli_w

from lampyrid.errors import InputError
from lampyrid.runtime.bus import Publisher, Subscriber
from lampyrid.runtime.messages.estimation import Estimate, EstimateRequest
from lampyrid.runtime.messages.recording import Step
from lampyrid.runtime.service import Every
from lampyrid.tools.analysis.logs.archive import open_archive
from lampyrid.tools.sim.realtime.processes import ServiceProcess
from tests.runtime.log.rig import FLEET


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return result


def logged(folder, kind):
    with suppress(InputError):
        (boot,) = open_archive(folder).boots
        return [it.message for it in boot.entries(lambda _, it: issubclass(it.message, kind))]
    return []


def test_killed_processes_replay_exactly(flown, command, tmp_path_factory):
    home = tmp_path_factory.mktemp("d")
    tables = {"id": 1, "fleet": msgspec.to_builtins(FLEET), "run_dir": ".", "state_dir": "."}
    (home / "drone.toml").write_text(tomli_w.dumps(tables))
    requests = iter(logged(flown.logs / str(flown.first_host), EstimateRequest))

    with ExitStack() as stack:
        outbox = stack.enter_context(closing(Publisher(home, "host")))
        inbox = stack.enter_context(closing(Subscriber(home, "host", [Estimate])))

        def start(name):
            process = ServiceProcess(1, name, home / "drone.toml", home / f"{name}.log")
            stack.callback(process.kill)
            wait_for(lambda: process.check() or process.is_ready())
            return process

        def ask(estimator):
            """Once a second, as a new subscriber misses what is said before it has joined."""
            request, again = next(requests), Every(1.0)

            def answered():
                if again.due(time.monotonic()):
                    outbox.publish(time.monotonic(), request)
                return request.number in [it.number for it in iter(inbox.receive, None)]

            wait_for(lambda: estimator.check() or answered())
            return request.number

        recorder = start("recorder")
        for _ in range(2):
            estimator = start("estimator")
            last = [ask(estimator) for _ in range(12)][-1]
            wait_for(lambda n=last: n in [it.number for it in logged(home / "logs", Estimate)])
            estimator.kill()
        recorder.kill()
        assert recorder._process.returncode == -signal.SIGKILL

    assert [step.number for step in logged(home / "logs", Step)].count(0) == 2
    status, text = command("replay", home / "logs", "--check")
    assert (status, "was cut short" in text) == (0, True), text
