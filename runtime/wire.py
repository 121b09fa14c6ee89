"""Messages as bytes: the topic's name, a zero byte, then a msgpack array of header and body.

The zero byte keeps ZeroMQ's prefix matching from confusing `estimate` with `estimate_request`.
"""

from typing import Generic, TypeVar

import msgspec

from lampyrid.runtime.messages.base import Count, Message, Time
from lampyrid.runtime.topics import TOPIC_NAMED, TOPIC_OF, TOPICS, Topic

MAX_PACKET_BYTES = 256_000
"""For what crosses the air. The longest message, a drone's history, takes a fraction of it."""

DECODE_ERRORS = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)

Body = TypeVar("Body")


class Header(msgspec.Struct, frozen=True, array_like=True):
    """`session` is new each time the sender starts, and `sequence` rises within it.

    `sent` is on the sender's clock. `term` is the sender's election term, and 0 on a local bus.
    """

    session: Count
    sequence: Count
    sent: Time
    term: Count = 0


class _Envelope(msgspec.Struct, Generic[Body], array_like=True):
    version: int
    header: Header
    body: Body


class RejectedError(Exception):
    """A packet that must not be used. `cause` is a short fixed phrase, fit to be counted."""

    def __init__(self, cause: str) -> None:
        super().__init__(cause)
        self.cause = cause


_encoder = msgspec.msgpack.Encoder()
_envelope = msgspec.msgpack.Decoder(_Envelope[msgspec.Raw])
_bodies = {topic.name: msgspec.msgpack.Decoder(topic.message) for topic in TOPICS}


def prefix(topic: Topic) -> bytes:
    return topic.name.encode() + b"\0"


def encode(header: Header, message: Message) -> bytes:
    return wrap(TOPIC_OF[type(message)], header, message)


def wrap(topic: Topic, header: Header, body: Message | msgspec.Raw) -> bytes:
    return prefix(topic) + _encoder.encode(_Envelope(topic.version, header, body))


def open_envelope(payload: bytes) -> tuple[int, Header, msgspec.Raw]:
    """The topic's version, the header and the body of a packet that has lost its prefix."""
    try:
        envelope = _envelope.decode(payload)
    except DECODE_ERRORS:
        raise RejectedError("malformed") from None
    return envelope.version, envelope.header, envelope.body


def unwrap(packet: bytes) -> tuple[Topic, Header, msgspec.Raw]:
    name, _, payload = packet.partition(b"\0")
    topic = TOPIC_NAMED.get(name.decode(errors="replace"))
    if topic is None:
        raise RejectedError("unknown topic")
    version, header, body = open_envelope(payload)
    if version != topic.version:
        raise RejectedError("wrong version")
    return topic, header, body


def decode(packet: bytes) -> tuple[Header, Message]:
    topic, header, body = unwrap(packet)
    try:
        return header, _bodies[topic.name].decode(body)
    except DECODE_ERRORS:
        raise RejectedError("malformed") from None
