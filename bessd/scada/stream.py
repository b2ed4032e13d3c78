"""A master's connection, with or without TLS.

asyncio's own TLS drops a failed handshake without the alert that tells the peer why.
"""

import asyncio
import ssl
from collections.abc import Callable
from functools import partial
from typing import TypeVar

from bessd.gil import rest
from bessd.scada.tls import common_name

READ_BYTES = 4096

T = TypeVar("T")


class ScadaStream:
    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader, self._writer = reader, writer
        self._tls: ssl.SSLObject | None = None
        self._incoming, self._outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
        writer.transport.set_write_buffer_limits(0)

    async def start_tls(self, context: ssl.SSLContext) -> str | None:
        """Returns the common name in the peer's certificate."""
        self._tls = context.wrap_bio(self._incoming, self._outgoing, server_side=True)
        await self._completed(self._tls.do_handshake)
        return common_name(self._tls.getpeercert())

    async def read(self, size: int) -> bytes:
        """Exactly so many bytes, or `EOFError`."""
        if not (tls := self._tls):
            return await self._reader.readexactly(size)
        data = b""
        while len(data) < size:
            if not (more := await self._completed(partial(tls.read, size - len(data)))):
                raise EOFError
            data += more
        return data

    def write(self, data: bytes) -> None:
        if data and self._tls:
            self._tls.write(data)
            data = self._outgoing.read()
        self._send(data)

    async def drain(self) -> None:
        await self._writer.drain()

    def close(self) -> None:
        self._writer.transport.abort()

    def _send(self, data: bytes) -> None:
        if data and not self._writer.is_closing():
            self._writer.write(data)

    async def _completed(self, step: Callable[[], T]) -> T:
        while True:
            try:
                return step()
            except ssl.SSLWantReadError:
                pass
            finally:
                self._send(self._outgoing.read())
                rest()
            await self.drain()
            await asyncio.sleep(0)  # or a peer that sends ahead would starve the others
            if not (received := await self._reader.read(READ_BYTES)):
                raise EOFError
            self._incoming.write(received)
