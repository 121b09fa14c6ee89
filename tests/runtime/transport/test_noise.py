"""The values are those of Noise_KK_25519_ChaChaPoly_SHA256 in the test vectors of Cacophony, the
Haskell implementation of Noise (github.com/haskell-cryptography/cacophony)."""

import pytest

from lampyrid.runtime.transport import noise
from lampyrid.runtime.wire import RejectedError


def pair(secret):
    return noise.KeyPair.of(bytes.fromhex(secret))


PROLOGUE = b"John Galt"
INITIATOR = pair("e61ef9919cde45dd5f82166404bd08e38bceb5dfdfded0a34c8df7ed542214d1")
RESPONDER = pair("4a3acbfdb163dec651dfa3194dece676d437029c62a408b4c5ea9114246e4893")
FIRST_EPHEMERAL = pair("893e28b9dc6ca8d611ab664754b8ceb7bac5117349a4439a6b0569da977c464a")
SECOND_EPHEMERAL = pair("bbdb4cdbd309f1a1f2e1456967fe288cadd6f712d65dc7b7793d5e63da6b375b")


def initiate(static=INITIATOR):
    payload = b"Ludwig von Mises"
    return noise.Initiation(PROLOGUE, static, RESPONDER.public, FIRST_EPHEMERAL, payload)


def respond(message):
    response = noise.Response(PROLOGUE, RESPONDER, INITIATOR.public, message)
    return response.finish(SECOND_EPHEMERAL, b"Murray Rothbard")


def test_the_handshake_and_its_keys_match_the_published_vector():
    initiation = initiate()
    theirs, answer = respond(initiation.message)
    ours, payload = initiation.finish(answer)
    assert initiation.message[32:].hex() == (
        "0177015efc1fe7a37c629af7120a96274e6ab7afcc9261901d0e09ae32a5bb96"
    )
    assert answer[32:].hex() == "b274d3429adc47ca093ba63ef90f8da89fda108db471dccfa4894aa7b00003"
    assert payload == b"Murray Rothbard"
    assert ours.handshake_hash.hex() == (
        "24c6b51ecb76277140ca018b5985bc9f03de321dae2d34dcae433dafef0131d9"
    )
    assert theirs == (ours.receiving, ours.sending, ours.handshake_hash)
    assert noise.encrypt(theirs.sending, 0, b"", b"Carl Menger").hex() == (
        "0ad887fba4f611bbb4afe44ba3556b8164332ca7d5934634d63d80"
    )
    assert noise.encrypt(ours.sending, 1, b"", b"Jean-Baptiste Say").hex() == (
        "012b28ae646ae7830e2c5472cb023eab071c1db3d8413ec69b513b83832f974c2d"
    )


@pytest.mark.parametrize(
    "message",
    [initiate(SECOND_EPHEMERAL).message, bytes(64), initiate().message[:40]],
    ids=["another key", "a point of low order", "cut short"],
)
def test_only_the_owner_of_the_key_is_answered(message):
    with pytest.raises(RejectedError, match="not authentic"):
        respond(message)


def test_a_damaged_answer_leaves_the_handshake_open():
    initiation = initiate()
    _, answer = respond(initiation.message)
    with pytest.raises(RejectedError):
        initiation.finish(answer[:-1] + b"?")
    assert initiation.finish(answer)[1] == b"Murray Rothbard"
