"""Direct orders: who can read, pass on and forge them."""

import random

import pytest
from msgspec.structs import replace

from lampyrid.runtime.config.fleet import GROUND
from lampyrid.runtime.keys import Keyring
from lampyrid.runtime.messages.direct import DirectOrder, Receipt
from lampyrid.runtime.messages.flight import FlightPhase
from lampyrid.runtime.messages.verbs import Verb
from lampyrid.runtime.wire import RejectedError
from lampyrid.services.link.letters import Letters
from lampyrid.tools.sim.fleet_setup import placeholder_fleet, placeholder_secret
from lampyrid.tools.sim.scenario import Swarm

STOP = DirectOrder(7, Verb.STOP, (1, 2, 3, 4, 5))


@pytest.fixture
def links():
    nodes = placeholder_fleet(Swarm(drones=5)).nodes
    return {n: Letters(Keyring(n, nodes, placeholder_secret(n)), random.Random(n)) for n in nodes}


def carry(links, neighbours):
    """Delivers until no mail is left. Returns what each machine opened, and the mails sent."""
    opened, count = [], 0
    while mails := [(n, *it) for n, link in links.items() for it in link.take_mail()]:
        for sender, peer, mail in mails:
            count += 1
            for letter in mail.letters if peer in neighbours(sender) else ():
                opened += [
                    (peer, it) for it in links[peer].receive(sender, letter, neighbours(peer))
                ]
    return opened, count


def letter_to(links, drone):
    links[GROUND].send(replace(STOP, drones=(drone,)), ())
    ((_, mail),) = links[GROUND].take_mail()
    return mail.letters[0]


def test_an_order_goes_down_a_chain_and_its_receipt_comes_back(links):
    def chain(node):
        return {node - 1, node + 1} & links.keys()

    links[GROUND].send(STOP, chain(GROUND))
    assert sorted(carry(links, chain)[0]) == [(n, replace(STOP, drones=(n,))) for n in STOP.drones]
    receipt = Receipt(5, 7, FlightPhase.FLYING, True)
    links[5].send(receipt, chain(5))
    assert carry(links, chain)[0] == [(GROUND, receipt)]


def test_a_letter_for_a_dead_drone_is_passed_on_once_by_each(links):
    def alive(node):
        return links.keys() - {node, 5}

    links[GROUND].send(replace(STOP, drones=(5,)), alive(GROUND))
    opened, count = carry(links, alive)
    assert not opened
    assert count <= 5 * 4


def test_a_relay_can_neither_alter_readdress_forge_nor_reflect_an_order(links):
    letter = letter_to(links, 2)
    flipped = letter.sealed[:-1] + bytes([letter.sealed[-1] ^ 1])
    forged = replace(links[1]._seal(GROUND, STOP), sender=GROUND, recipient=2)
    for node, bad in (
        (2, replace(letter, sealed=flipped)),
        (2, replace(letter, sealed=b"")),
        (3, replace(letter, recipient=3)),
        (2, forged),
        (GROUND, replace(letter, sender=2, recipient=GROUND)),
    ):
        with pytest.raises(RejectedError, match="broken seal"):
            list(links[node].receive(1, bad, ()))


def test_a_drone_can_give_no_order_and_no_receipt_for_another(links):
    links[1].send(STOP, [2])
    assert not list(links[1].take_mail())
    with pytest.raises(RejectedError, match="wrong sender"):
        list(links[2].receive(1, replace(letter_to(links, 2), sender=1), ()))
    letter = links[1]._seal(GROUND, Receipt(2, 7, FlightPhase.READY, False, done=True))
    with pytest.raises(RejectedError, match="wrong sender"):
        list(links[GROUND].receive(1, letter, ()))
