"""Puts the simulated channel between two real radios, as a relay on loopback.

The traffic is encrypted, so the relay sees only where ZeroMQ's frames begin and end. That is
enough to hold a packet back or to lose it whole.
"""

import asyncio
import contextlib
from collections.abc import Callable

_GREETING_BYTES = 64
_LONG_FRAME, _COMMAND_FRAME = 0x02, 0x04

Delay = Callable[[], float | None]
"""How long the next packet takes; None if it is lost."""


async def open_relay(target: str, delay: Delay) -> asyncio.Server:
    """Listens on a free port, and passes each connection on to `target`."""
    host, _, port = target.rpartition(":")

    async def serve(from_sender: asyncio.StreamReader, to_sender: asyncio.StreamWriter) -> None:
        with contextlib.closing(to_sender), contextlib.suppress(OSError, asyncio.CancelledError):
            from_receiver, to_receiver = await asyncio.open_connection(host, port)
            held = asyncio.Queue[tuple[float, bytes]]()
            jobs = (
                _take_frames(from_sender, to_receiver, held, delay),
                _release(held, to_receiver),
                _copy(from_receiver, to_sender),
            )
            tasks = [asyncio.create_task(job) for job in jobs]
            try:
                await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            finally:
                to_receiver.close()
                for task in tasks:
                    task.cancel()
                await asyncio.gather(*tasks, return_exceptions=True)

    return await asyncio.start_server(serve, "127.0.0.1", 0)


async def _take_frames(
    reader: asyncio.StreamReader,
    writer: asyncio.StreamWriter,
    held: asyncio.Queue[tuple[float, bytes]],
    delay: Delay,
) -> None:
    # Each side waits for the first part of the other's greeting before it sends the rest.
    for _ in range(_GREETING_BYTES):
        writer.write(await reader.readexactly(1))
    while True:
        flags = await reader.readexactly(1)
        size = await reader.readexactly(8 if flags[0] & _LONG_FRAME else 1)
        frame = flags + size + await reader.readexactly(int.from_bytes(size))
        is_handshake = flags[0] & _COMMAND_FRAME
        delay_s = 0.0 if is_handshake else delay()
        if delay_s is not None:
            held.put_nowait((asyncio.get_running_loop().time() + delay_s, frame))


async def _release(held: asyncio.Queue[tuple[float, bytes]], writer: asyncio.StreamWriter) -> None:
    while True:
        due, frame = await held.get()
        await asyncio.sleep(max(due - asyncio.get_running_loop().time(), 0))
        writer.write(frame)


async def _copy(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    while chunk := await reader.read(4096):
        writer.write(chunk)
