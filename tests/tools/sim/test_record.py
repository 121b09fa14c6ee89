from lampyrid.runtime.messages.link import Leadership
from lampyrid.tools.sim.record import FlightRecord


def test_a_lease_ends_with_its_host_even_if_word_of_it_comes_later():
    record = FlightRecord(range(1, 3), {1: 0.0, 2: 0.0})
    record.overhear(9.9, 1, Leadership(1, 1, 10.6))
    record.note_outage(10.0, 1)
    record.overhear(10.05, 1, Leadership(1, 1, 10.7))
    assert record.leases == [(1, 9.9, 10.0)]
