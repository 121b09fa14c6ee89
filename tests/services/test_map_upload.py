"""A mapper sends each block once, as the link allows, and again only if the host lacks it."""

from lampyrid.runtime.messages.mapping import MapAllowance
from lampyrid.services.mapper.upload import Upload


def started(**allowance):
    """Two changes are on their way."""
    upload = Upload()
    upload.take_receipt(0.0, 10)
    upload.allow(0.0, MapAllowance(**allowance))
    upload.note_sent(0.0, 20, 3000)
    upload.note_sent(0.2, 30, 3000)
    return upload


def since_after(upload, now, version):
    upload.take_receipt(now, version)
    upload.room(now)
    return upload.since


def test_changes_follow_each_other_without_waiting_for_receipts():
    assert since_after(started(), 0.4, 10) == 30


def test_a_host_that_has_less_than_before_is_sent_the_rest_at_once():
    assert since_after(started(), 0.4, 0) == 0


def test_blocks_go_again_only_once_the_link_has_let_go_of_them_and_the_host_lacks_them():
    upload = started()
    upload.allow(3.0, MapAllowance(oldest_held=10))
    assert since_after(upload, 3.2, 10) == 30
    assert since_after(upload, 4.2, 10) == 10


def test_nothing_goes_again_while_tcp_is_stalled():
    upload = started(window=12_000)
    assert (upload.room(0.4), upload.room(5.0), upload.since) == (6000, 0, 30)
    assert since_after(upload, 5.1, 20) == 30
    assert upload.room(5.1) == 9000
