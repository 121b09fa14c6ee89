"""Carries direct orders and their receipts over any chain of radios. No I/O.

Each is sealed for its one recipient with NaCl's `crypto_box`, on the fleet's keys. So a drone that
passes a letter on can drop it, but can't read, alter or forge it. Replays are the flight service's
business, since it keeps the orders' numbers.
"""

import random
from collections import defaultdict, deque
from collections.abc import Collection, Iterator

from msgspec.structs import replace
from nacl.exceptions import CryptoError
from nacl.public import Box, PrivateKey, PublicKey

from lampyrid.runtime import compact
from lampyrid.runtime.config.fleet import GROUND
from lampyrid.runtime.keys import Keyring
from lampyrid.runtime.messages.direct import MAX_LETTERS, DirectOrder, Letter, Mail, Receipt
from lampyrid.runtime.wire import RejectedError

RELAYS = 3  # Picked afresh for each copy. More would crowd a narrow channel with ten drones.
_REMEMBERED = 2048  # Letters: over a second of the largest fleet's, by when no copy is on its way.
# Both ends share one key, so the label keeps a letter from being sent back as the other kind.
_LABELS = {DirectOrder: b"lampyrid order\0", Receipt: b"lampyrid receipt\0"}


class Letters:
    """`heard` names the machines that this one has heard lately."""

    def __init__(self, keys: Keyring, rng: random.Random) -> None:
        self._keys, self._node, self._rng = keys, keys.node, rng
        ends = keys.public.keys() - {GROUND} if keys.node == GROUND else {GROUND}
        secret = PrivateKey(keys.own.secret)
        self._boxes = {end: Box(secret, PublicKey(keys.public[end])) for end in ends}
        self._seen: deque[bytes] = deque(maxlen=_REMEMBERED)
        self._outbox = defaultdict[int, list[Letter]](list)
        self._last_relay = GROUND

    def send(self, message: DirectOrder | Receipt, heard: Collection[int]) -> None:
        if isinstance(message, DirectOrder) and self._node == GROUND:
            for drone in sorted(self._boxes.keys() & message.drones):
                letter = self._seal(drone, replace(message, drones=(drone,)))
                # That the ground hears a drone doesn't show that the drone hears the ground.
                self._post(letter, {drone, *self._relays(letter, heard)})
        elif isinstance(message, Receipt) and self._node != GROUND:
            letter = self._seal(GROUND, message)
            self._post(letter, {GROUND, self._last_relay, *self._relays(letter, heard)})

    def receive(
        self, peer: int, letter: Letter, heard: Collection[int]
    ) -> Iterator[DirectOrder | Receipt]:
        """What is for this machine. Raises `RejectedError`."""
        ends = {letter.sender, letter.recipient}
        if len(ends) != 2 or GROUND not in ends or not ends <= self._keys.public.keys():
            raise RejectedError("wrong sender or receiver")
        if letter.sealed in self._seen:
            return
        self._seen.append(letter.sealed)
        if letter.recipient == self._node:
            yield self._open(letter)
            self._last_relay = peer
        elif letter.sender != self._node:
            onward = () if letter.recipient in heard else self._relays(letter, set(heard) - {peer})
            self._post(letter, {letter.recipient, *onward})

    def take_mail(self) -> Iterator[tuple[int, Mail]]:
        """One message for each peer, since the link drops one that another has overtaken."""
        while self._outbox:
            peer, letters = self._outbox.popitem()
            yield peer, Mail(tuple(letters[-MAX_LETTERS:]))

    def _relays(self, letter: Letter, heard: Collection[int]) -> list[int]:
        others = sorted(set(heard) - {letter.sender, letter.recipient})
        return self._rng.sample(others, min(RELAYS, len(others)))

    def _post(self, letter: Letter, peers: Collection[int]) -> None:
        for peer in sorted(peers):
            self._outbox[peer].append(letter)

    def _seal(self, recipient: int, message: DirectOrder | Receipt) -> Letter:
        text = _LABELS[type(message)] + compact.pack(message, 0.0)
        sealed = self._boxes[recipient].encrypt(text, self._keys.entropy(Box.NONCE_SIZE))
        return Letter(self._node, recipient, bytes(sealed))

    def _open(self, letter: Letter) -> DirectOrder | Receipt:
        kind: type[DirectOrder | Receipt] = DirectOrder if letter.sender == GROUND else Receipt
        try:
            text = self._boxes[letter.sender].decrypt(letter.sealed)
        except CryptoError:
            text = b""
        if not text.startswith(_LABELS[kind]):
            raise RejectedError("broken seal")
        message = compact.unpack(kind, text.removeprefix(_LABELS[kind]), 0.0)
        if isinstance(message, Receipt) and message.drone != letter.sender:
            raise RejectedError("wrong sender or receiver")
        return message
