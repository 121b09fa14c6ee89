"""The local bus and the real-time runner."""

import asyncio
import math
import os
import select
from contextlib import ExitStack, closing

import pytest
import uvloop

from lampyrid.errors import InputError
from lampyrid.runtime.bus import Publisher, Subscriber
from lampyrid.runtime.messages.estimation import Estimate, EstimateRequest
from lampyrid.runtime.messages.planning import PlanBlocked
from lampyrid.runtime.runner import Runner
from lampyrid.runtime.service import Every, Service

PATIENCE_S = 30


@pytest.fixture
def keep():
    with ExitStack() as stack:
        yield lambda thing: stack.enter_context(closing(thing))


@pytest.fixture
def run_dir(tmp_path_factory):
    return tmp_path_factory.mktemp("bus")


def first_heard(inbox, say):
    for _ in range(100 * PATIENCE_S):
        say()
        if message := inbox.receive():
            return message
        select.select([inbox], [], [], 0.01)
    raise TimeoutError


class DoneError(Exception):
    pass


def run(service, inbox=None):
    with pytest.raises(DoneError):
        uvloop.run(asyncio.wait_for(Runner(service, inbox).run(), PATIENCE_S))


def test_a_topic_is_not_mistaken_for_a_longer_one(keep, run_dir):
    outbox, inbox = (
        keep(Publisher(run_dir, "estimator")),
        keep(Subscriber(run_dir, "host", [Estimate])),
    )
    estimate = Estimate(1, 0.0, "refused", "", None, ())

    def say():
        outbox.publish(0.0, EstimateRequest(1, 0.0, 0.0, (), ()))
        outbox.publish(0.0, estimate)

    assert [first_heard(inbox, say) for _ in range(3)] == [estimate] * 3


def test_a_service_cannot_run_twice(keep, run_dir):
    keep(Publisher(run_dir, "planner"))
    with pytest.raises(InputError, match="already runs"):
        Publisher(run_dir, "planner")


def test_a_subscriber_hears_a_service_that_has_restarted(keep, run_dir):
    inbox = keep(Subscriber(run_dir, "host", [PlanBlocked]))
    for plan in (1, 2):
        with closing(Publisher(run_dir, "planner")) as outbox:
            while first_heard(inbox, lambda: outbox.publish(0.0, PlanBlocked(plan))).plan < plan:  # noqa: B023
                pass
    assert inbox.receive() in (None, PlanBlocked(2))


def test_a_flood_of_messages_does_not_starve_the_timer(keep, run_dir):
    outbox = keep(Publisher(run_dir, "planner"))
    inbox = keep(Subscriber(run_dir, "host", [PlanBlocked]))
    first_heard(inbox, lambda: outbox.publish(0.0, PlanBlocked(0)))

    class Flooded(Service):
        handled = 0

        def handle(self, now, message):
            self.handled += 1
            outbox.publish(now, message)
            outbox.publish(now, message)
            return ()

        def tick(self, now):
            if self.handled > 1000:
                raise DoneError
            return ()

    service = Flooded()
    outbox.publish(0.0, PlanBlocked(1))
    run(service, inbox)
    assert service.handled < 1100


def test_a_readable_device_wakes_its_service():
    source, sink = os.pipe()

    class Reader(Service):
        def descriptors(self):
            return [source]

        def tick(self, now):
            if self.wake_at == math.inf:
                raise DoneError
            self.wake_at = math.inf
            os.write(sink, b"x")
            return ()

    run(Reader())
    assert os.read(source, 1) == b"x"
    os.close(source)
    os.close(sink)


def test_a_period_neither_drifts_nor_bursts():
    every = Every(1.0)
    times = [0.0, 0.5, 1.2, 2.0, 9.5, 9.6, 10.4, 10.5]
    assert [time for time in times if every.due(time)] == [0.0, 1.2, 2.0, 9.5, 10.5]
