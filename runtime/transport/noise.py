"""The handshake Noise_KK_25519_ChaChaPoly_SHA256, on libsodium's primitives.

Both sides know each other's static key beforehand. In the notation of the Noise Protocol Framework:

    -> s
    <- s
    ...
    -> e, es, ss
    <- e, ee, se

Every state is immutable, so a forged message leaves a handshake as it was.
"""

import hashlib
import hmac
from typing import NamedTuple

from nacl import bindings
from nacl.exceptions import CryptoError

from lampyrid.runtime.wire import RejectedError

KEY_BYTES = 32  # Of X25519 and of ChaCha20.
TAG_BYTES = 16  # What Poly1305 adds to each ciphertext.

_PROTOCOL = b"Noise_KK_25519_ChaChaPoly_SHA256"  # As long as a hash, so it is used unpadded.


class KeyPair(NamedTuple):
    secret: bytes
    public: bytes

    @classmethod
    def of(cls, secret: bytes) -> "KeyPair":
        return cls(secret, bindings.crypto_scalarmult_base(secret))


class SessionKeys(NamedTuple):
    """`handshake_hash` is the same on both sides, and names the session."""

    sending: bytes
    receiving: bytes
    handshake_hash: bytes


def encrypt(key: bytes, counter: int, associated: bytes, plain: bytes) -> bytes:
    """A `counter` must never be used twice with one key."""
    nonce = (counter << 32).to_bytes(12, "little")
    return bindings.crypto_aead_chacha20poly1305_ietf_encrypt(plain, associated, nonce, key)


def decrypt(key: bytes, counter: int, associated: bytes, cipher: bytes) -> bytes:
    if len(cipher) < TAG_BYTES:
        raise RejectedError("not authentic")
    nonce = (counter << 32).to_bytes(12, "little")
    try:
        return bindings.crypto_aead_chacha20poly1305_ietf_decrypt(cipher, associated, nonce, key)
    except CryptoError:
        raise RejectedError("not authentic") from None


class _State(NamedTuple):
    """The specification's SymmetricState. In KK each key encrypts one payload, with nonce 0."""

    chaining_key: bytes
    hash: bytes
    key: bytes = b""

    @classmethod
    def start(cls, prologue: bytes, initiator: bytes, responder: bytes) -> "_State":
        return cls(_PROTOCOL, _PROTOCOL).mix_hash(prologue).mix_hash(initiator).mix_hash(responder)

    def mix_hash(self, data: bytes) -> "_State":
        return self._replace(hash=hashlib.sha256(self.hash + data).digest())

    def mix_key(self, secret: bytes, public: bytes) -> "_State":
        try:
            shared = bindings.crypto_scalarmult(secret, public)
        except CryptoError:  # A point of low order.
            raise RejectedError("not authentic") from None
        chaining_key, key = _hkdf(self.chaining_key, shared)
        return _State(chaining_key, self.hash, key)

    def encrypt_and_hash(self, plain: bytes) -> tuple["_State", bytes]:
        cipher = encrypt(self.key, 0, self.hash, plain)
        return self.mix_hash(cipher), cipher

    def decrypt_and_hash(self, cipher: bytes) -> tuple["_State", bytes]:
        return self.mix_hash(cipher), decrypt(self.key, 0, self.hash, cipher)


class Initiation:
    """The initiator's side. `message` is the first of the two."""

    def __init__(
        self, prologue: bytes, static: KeyPair, remote: bytes, ephemeral: KeyPair, payload: bytes
    ) -> None:
        self._static, self._ephemeral = static, ephemeral
        state = _State.start(prologue, static.public, remote).mix_hash(ephemeral.public)
        state = state.mix_key(ephemeral.secret, remote).mix_key(static.secret, remote)
        self._state, cipher = state.encrypt_and_hash(payload)
        self.message = ephemeral.public + cipher

    def finish(self, answer: bytes) -> tuple[SessionKeys, bytes]:
        """The keys and the responder's payload. Raises `RejectedError`."""
        theirs, cipher = _parts(answer)
        state = self._state.mix_hash(theirs).mix_key(self._ephemeral.secret, theirs)
        state, payload = state.mix_key(self._static.secret, theirs).decrypt_and_hash(cipher)
        sending, receiving = _hkdf(state.chaining_key, b"")
        return SessionKeys(sending, receiving, state.hash), payload


class Response:
    """The responder's side. Raises `RejectedError` unless the owner of `remote` made `message`."""

    def __init__(self, prologue: bytes, static: KeyPair, remote: bytes, message: bytes) -> None:
        self._remote = remote
        self._theirs, cipher = _parts(message)
        state = _State.start(prologue, remote, static.public).mix_hash(self._theirs)
        state = state.mix_key(static.secret, self._theirs).mix_key(static.secret, remote)
        self._state, self.payload = state.decrypt_and_hash(cipher)

    def finish(self, ephemeral: KeyPair, payload: bytes) -> tuple[SessionKeys, bytes]:
        """The keys and the answer."""
        state = self._state.mix_hash(ephemeral.public).mix_key(ephemeral.secret, self._theirs)
        state, cipher = state.mix_key(ephemeral.secret, self._remote).encrypt_and_hash(payload)
        receiving, sending = _hkdf(state.chaining_key, b"")
        return SessionKeys(sending, receiving, state.hash), ephemeral.public + cipher


def _parts(message: bytes) -> tuple[bytes, bytes]:
    if len(message) < KEY_BYTES + TAG_BYTES:
        raise RejectedError("not authentic")
    return message[:KEY_BYTES], message[KEY_BYTES:]


def _hkdf(chaining_key: bytes, material: bytes) -> tuple[bytes, bytes]:
    key = hmac.digest(chaining_key, material, "sha256")
    first = hmac.digest(key, b"\x01", "sha256")
    return first, hmac.digest(key, first + b"\x02", "sha256")
