"""Packets between machines: ZeroMQ over TCP, encrypted, and only among the fleet's keys."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Protocol

import zmq
from zmq.auth.thread import ThreadAuthenticator
from zmq.utils import z85

from lampyrid.errors import InputError
from lampyrid.formats.text import read_text
from lampyrid.runtime.config.fleet import Z85_KEY_LENGTH, Node, is_key
from lampyrid.runtime.wire import MAX_PACKET_BYTES

QUEUE_LIMIT = 200  # Packets for each peer, each way.
BATCH = 200
SEND_BUFFER_BYTES = 128_000  # Kept small, since whatever waits in it out of range goes stale.
DEAD_LINK_MS = 5000  # Data unacknowledged for this long makes TCP give up and connect afresh.


class Radio(Protocol):
    """May lose packets, but never lies about who sent one."""

    def send(self, peer: int, packet: bytes) -> None: ...

    def receive(self) -> list[tuple[int, bytes]]: ...

    def descriptors(self) -> Sequence[int]: ...

    def close(self) -> None: ...


def read_secret_key(path: Path) -> str:
    key = read_text(path, max_bytes=1000).strip()
    if not is_key(key):
        raise InputError(f"{path}: must hold one CURVE secret key of {Z85_KEY_LENGTH} characters.")
    return key


class _AllowList(ThreadAuthenticator):
    """Admits the fleet's keys, and marks each connection's packets with its owner's id."""

    def __init__(self, context: zmq.Context[zmq.Socket[bytes]], nodes: Mapping[int, Node]) -> None:
        super().__init__(context)
        self._ids = {node.public_key.encode(): number for number, node in nodes.items()}
        self.start()
        self.configure_curve_callback("*", self)

    def callback(self, domain: str, key: bytes) -> bool:
        return key in self._ids

    def curve_user_id(self, client_public_key: bytes) -> str:
        return str(self._ids[z85.encode(client_public_key)])


class ZmqRadio:
    """Listens on one socket, and sends to each peer on another.

    ZeroMQ's own heartbeats stay off: together with a full queue they abort the process.
    """

    def __init__(self, node: int, nodes: Mapping[int, Node], secret_key: str) -> None:
        secret, own = secret_key.encode(), nodes[node]
        if zmq.curve_public(secret).decode() != own.public_key:
            raise InputError(
                f"The secret key is not that of machine {node}'s `public_key`. "
                "Check `id` and `secret_key_file`."
            )
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._context.linger = 0
        self._allow_list = _AllowList(self._context, nodes)
        self._inbox = self._context.socket(zmq.PULL)
        self._inbox.curve_server, self._inbox.curve_secretkey = True, secret
        # ZeroMQ cuts the connection past its limit. Up to it, the link can count what it drops.
        self._inbox.rcvhwm, self._inbox.maxmsgsize = QUEUE_LIMIT, 2 * MAX_PACKET_BYTES
        self._outboxes: dict[int, zmq.Socket[bytes]] = {}
        try:
            self._inbox.bind(f"tcp://{own.address}")
            for peer in nodes.keys() - {node}:
                self._connect(peer, nodes[peer], own.public_key.encode(), secret)
        except zmq.ZMQError as error:
            self.close()
            raise InputError(
                f"The radio can't use an address: {error}. Check the fleet's addresses; "
                f"{own.address} must be a free port on one of this machine's IP addresses."
            ) from None

    def _connect(self, peer: int, node: Node, public: bytes, secret: bytes) -> None:
        outbox = self._outboxes[peer] = self._context.socket(zmq.PUSH)
        outbox.curve_serverkey = node.public_key.encode()
        outbox.curve_publickey, outbox.curve_secretkey = public, secret
        outbox.immediate = True  # Queue nothing for a peer that is away.
        outbox.sndhwm, outbox.sndbuf = QUEUE_LIMIT, SEND_BUFFER_BYTES
        outbox.tcp_maxrt = DEAD_LINK_MS
        outbox.connect(f"tcp://{node.address}")

    def send(self, peer: int, packet: bytes) -> None:
        try:
            self._outboxes[peer].send(packet, zmq.NOBLOCK)
        except zmq.Again:
            return

    def receive(self) -> list[tuple[int, bytes]]:
        packets = []
        for _ in range(BATCH):
            try:
                frame = self._inbox.recv(zmq.NOBLOCK, copy=False)
            except zmq.Again:
                break
            packets.append((int(frame.get("User-Id")), frame.bytes))
        return packets

    def descriptors(self) -> Sequence[int]:
        return (self._inbox.fileno(),)

    def close(self) -> None:
        self._allow_list.stop()
        self._context.destroy(linger=0)
