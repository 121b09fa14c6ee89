"""Messages between machines. docs/radio.md describes the protocol. From the top down:

- `transport` chooses datagrams or TCP for each peer, and keeps the clocks compared.
- `sender` and `pieces` carry what is too long for one datagram; `pacing` says how fast.
- `sessions` encrypts each datagram, with keys from the handshake in `noise`.

None of them does I/O. The sockets are in `runtime.radio`.
"""
