"""Who may say what to whom, and what survives a change of host."""

from collections import Counter

import pytest

from lampyrid.runtime import wire
from lampyrid.runtime.messages.flight import Action, FlightPhase, FlightState, Order
from lampyrid.runtime.messages.handover import Briefed, Briefing, Recollection
from lampyrid.runtime.messages.health import EstimatorPulse, LedPulse, PlannerPulse
from lampyrid.runtime.messages.mapping import MapChange
from lampyrid.runtime.messages.odometry import Odometry
from lampyrid.runtime.messages.operation import Command, SwarmStatus, Verb
from lampyrid.runtime.messages.report import Report
from lampyrid.runtime.messages.vision import Bearing, Bearings, CameraHealth
from lampyrid.runtime.peers import Peers
from lampyrid.runtime.transport.pieces import MAX_WHOLE_BYTES
from lampyrid.services.link.reports import ReportBuffer, split
from tests.runtime.rig import Links


@pytest.fixture
def links():
    links = Links()
    links.host = links.elect()
    links.other, links.third = sorted({1, 2, 3} - {links.host})
    links.run(1)
    return links


def landings(links, node):
    return [order for order in links.said[node, Order] if order.action is Action.LAND]


def send_anyway(links, node, peer, message):
    """As a link would that did not keep the rules."""
    links.machines[node].processes["link"].service._send(links.machines[node].now, peer, message)
    links.run(1.1)


def test_the_hosts_order_reaches_only_its_drone(links):
    links.publish(links.host, Order(links.other, Action.LAND, term=links.term(links.host)))
    links.run(0.1)
    assert len(landings(links, links.other)) == 1
    assert landings(links, links.third) == landings(links, links.host) == []


def test_a_drone_that_is_not_host_gives_no_orders(links):
    order = Order(links.third, Action.LAND, term=links.term(links.host))
    send_anyway(links, links.other, links.third, order)
    assert landings(links, links.third) == []
    assert links.dropped(links.third)["wrong sender or receiver"] == 1


def test_an_order_of_an_old_term_is_dropped_even_from_the_host(links):
    order = Order(links.other, Action.LAND, term=links.term(links.host) - 1)
    send_anyway(links, links.host, links.other, order)
    assert landings(links, links.other) == []
    assert links.dropped(links.other)["old term"] == 1


def test_a_drone_cannot_speak_under_anothers_id(links):
    forged = MapChange(links.third, 0, 0, 0.0, (0.0, 0.0, 0.0), 0.2, 0, 0, b"")
    send_anyway(links, links.other, links.host, forged)
    assert links.said[links.host, MapChange] == []


def test_a_drone_cannot_give_the_operators_commands(links):
    send_anyway(links, links.other, links.host, Command(1, Verb.LAND))
    assert links.said[links.host, Command] == []


def test_a_repeated_command_does_nothing_even_under_a_new_host(links):
    for command in (Command(1, Verb.HOLD), Command(2, Verb.LAND)):
        links.publish(0, command)
        links.run(1)
    links.crash(links.host)
    links.run(3)
    links.publish(0, Command(1, Verb.HOLD))
    links.run(1)
    status = links.said[0, SwarmStatus][-1]
    assert status.host != links.host
    assert (status.command, status.refusal) == (2, "")


def test_a_command_is_not_answered_until_a_majority_holds_it(links):
    for node in (links.other, links.third):
        links.channel.deaf[node] = 1
    links.publish(0, Command(1, Verb.LAND))
    links.run(0.5)
    assert links.said[0, SwarmStatus][-1].command == 0
    links.channel.deaf.clear()
    links.run(1)
    assert links.said[0, SwarmStatus][-1].command == 1


def test_the_history_of_the_largest_swarm_fits_in_a_packet_and_favours_nobody():
    buffer = ReportBuffer(1)
    for step in range(2000):
        now = step / 100
        buffer.add(
            now, Odometry(now, (0.1, 0.2, 0.3), (0.0, 0.0, 0.0, 1.0), (0.1,) * 3, 10**9, True)
        )
        if step % 5 == 0:
            buffer.add(now, Bearings(tuple(Bearing(now, n, (0.6, 0.0, 0.8)) for n in range(2, 33))))
    history = buffer.history(20.0)
    assert len(wire.encode(wire.Header(1, 1, 0.0), history)) < wire.MAX_PACKET_BYTES * 0.8
    counts = [sum(seen.target == n for seen in history.bearings) for n in range(2, 33)]
    assert max(counts) - min(counts) <= 1 < min(counts)


def test_a_drone_cannot_recollect_anothers_past(links):
    term = links.term(links.host)
    links.said.clear()
    history = Report(99, 0.0, (), (), None)
    send_anyway(
        links, links.other, links.host, Recollection(links.other, term, Briefing(), (), history)
    )
    assert links.said[links.host, Recollection] == []


def test_a_drone_whose_flight_service_is_not_heard_is_not_told_to_wait(links):
    assert links.said[0, SwarmStatus]
    assert links.said[links.other, Order] == []


@pytest.mark.parametrize("missing", ["camera", "LED", "estimator", "planner", None])
def test_a_service_that_never_started_is_a_problem(missing):
    signs = {
        "camera": CameraHealth(0, 60.0),
        "LED": LedPulse(),
        "estimator": EstimatorPulse(),
        "planner": PlannerPulse(),
    }
    buffer = ReportBuffer(1)
    for message in (Bearings(()), *(sign for name, sign in signs.items() if name != missing)):
        buffer.add(0.0, message)
    problem = buffer.take_news(0.5).problem
    assert missing in problem if missing else problem == ""


def test_a_long_report_goes_as_several_that_each_fit_in_a_datagram():
    still = (0.5, -0.5, 0.5, 0.5), (-9.0,) * 3, 10**12, True
    odometry = tuple(Odometry(n / 30, (-900.0,) * 3, *still) for n in range(300))
    bearings = tuple(Bearing(n / 150, 32, (0.6, -0.6, 0.5)) for n in range(1500))
    flight = FlightState(FlightPhase.FLYING, "failsafe: no usable estimate", rest=(900.0,) * 3)
    parts = list(split(Report(1, 10.0, odometry, bearings, flight)))
    assert max(len(Peers([2], 1).seal_short(10.0, 1, it)) for it in parts) <= MAX_WHOLE_BYTES
    assert sum((it.odometry for it in parts), ()) == odometry
    assert sum((it.bearings for it in parts), ()) == bearings
    assert [it.flight for it in parts if it.flight] == [parts[-1].flight] == [flight]


def test_a_voter_whose_link_has_restarted_is_briefed_again(links):
    links.boot(links.other)
    links.run(2)
    links.said.clear()
    links.run(3)
    revisions = {it.drone: it.revision for it in links.said[links.host, Briefed]}
    assert revisions[links.other] == revisions[links.third] > 0


def test_a_new_host_on_a_slow_radio_gets_each_history_once():
    links = Links(delay_s=0.2)
    links.run(4)
    links.crash(links.elect())
    links.said.clear()
    links.run(6)
    (host,) = links.leaders()
    answers = Counter(it.drone for it in links.said[host, Recollection])
    assert list(answers.values()) == [1, 1]


def test_a_drone_that_no_order_has_reached_is_not_fit_to_take_off(links):
    def problem_after(*orders):
        signs = Bearings(()), CameraHealth(0, 60.0), LedPulse(), EstimatorPulse(), PlannerPulse()
        for sign in signs:
            links.publish(links.other, sign)
        for order in orders:
            links.publish(links.host, order)
        links.run(0.3)
        return [it for it in links.said[links.host, Report] if it.drone == links.other][-1].problem

    assert "no order from the host" in problem_after()
    assert problem_after(Order(links.other, Action.WAIT, term=links.term(links.host))) == ""
