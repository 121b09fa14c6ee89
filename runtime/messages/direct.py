"""Orders that go from the ground to each drone's flight service, with no host in between."""

from typing import Annotated

import msgspec

from lampyrid.runtime.messages.base import Count, Message, NodeId, Unit
from lampyrid.runtime.messages.flight import FlightPhase
from lampyrid.runtime.messages.verbs import Verb

MAX_LETTERS = 64  # In one mail: an order and a receipt for each drone of the largest fleet.
MAX_REFUSAL = 200  # Characters, so that a relay's mail stays within one datagram.
MAX_SEALED_BYTES = 1000  # Enough for such a refusal in any script.


class DirectOrder(Message, frozen=True):
    """HOLD, STOP, LAND or RESUME for `drones`, repeated until their receipts say that it is done.

    It is numbered as a `Command` is. With `alone`, the rest of the swarm is to carry on.
    """

    number: Count
    verb: Verb
    drones: Annotated[tuple[NodeId, ...], msgspec.Meta(max_length=MAX_LETTERS)]
    alone: bool = False


class Receipt(Message, frozen=True):
    """A flight service's answer to each copy of the direct order `number`.

    `void_below` is 0 if the order stands. Otherwise it is too old, and must be given a number above
    that. `done` says that the vehicle itself shows it carried out, and `refusal` why it won't be.
    """

    drone: NodeId
    number: Count
    phase: FlightPhase
    armed: bool
    done: bool = False
    refusal: str = ""
    void_below: Count = 0


class Letter(Message, frozen=True):
    """A direct order or a receipt, which only its two ends can read or write."""

    sender: NodeId
    recipient: NodeId
    sealed: Annotated[bytes, msgspec.Meta(max_length=MAX_SEALED_BYTES), Unit("crypto_box")]


class Mail(Message, frozen=True):
    """Letters for the link that receives them, or for it to pass on."""

    letters: Annotated[tuple[Letter, ...], msgspec.Meta(max_length=MAX_LETTERS)]
