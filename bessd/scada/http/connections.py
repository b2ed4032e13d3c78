"""How many may connect, and for how long. aiohttp sets no such bounds, so this stands before it."""

import asyncio
import socket
from collections.abc import Callable
from typing import cast

from bessd.gil import rest

MAX_CLIENTS = 100
# Those past the limit stay for one request, which is refused unless it bears the token.
MAX_WAITING = 200
IDLE_TIMEOUT_S = 8.0  # from one request to the next, which includes taking the reply
READ_BYTES = 8192
SEND_BYTES = 65536


class HttpConnections:
    def __init__(self, new_handler: Callable[[], asyncio.Protocol]) -> None:
        self._new_handler = new_handler
        self.admitted: set[HttpConnection] = set()
        self.waiting: list[HttpConnection] = []

    def accept(self) -> "HttpConnection":
        rest()
        return HttpConnection(self, self._new_handler())


class HttpConnection(asyncio.BufferedProtocol):
    def __init__(self, crowd: HttpConnections, handler: asyncio.Protocol) -> None:
        self._crowd, self._handler = crowd, handler
        self._buffer = bytearray(READ_BYTES)

    @property
    def admitted(self) -> bool:
        return self in self._crowd.admitted

    def renew(self) -> None:
        """A request has come. From a client that takes no replies, it earns no more time."""
        if not self._transport.get_write_buffer_size():
            self._timeout.cancel()
            self._start_timeout()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport, crowd = cast(asyncio.Transport, transport), self._crowd
        transport.get_extra_info("socket").setsockopt(
            socket.SOL_SOCKET, socket.SO_SNDBUF, SEND_BYTES
        )
        if len(crowd.admitted) < MAX_CLIENTS:
            crowd.admitted.add(self)
        else:
            crowd.waiting.append(self)
            if len(crowd.waiting) > MAX_WAITING:
                crowd.waiting.pop(0)._transport.abort()
        self._start_timeout()
        self._handler.connection_made(transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self._timeout.cancel()
        self._crowd.admitted.discard(self)
        if self in self._crowd.waiting:
            self._crowd.waiting.remove(self)
        self._handler.connection_lost(exc)
        rest()

    def get_buffer(self, sizehint: int) -> bytearray:
        return self._buffer

    def buffer_updated(self, nbytes: int) -> None:
        self._handler.data_received(bytes(self._buffer[:nbytes]))
        rest()

    def pause_writing(self) -> None:
        self._handler.pause_writing()

    def resume_writing(self) -> None:
        self._handler.resume_writing()

    def _start_timeout(self) -> None:
        self._timeout = asyncio.get_running_loop().call_later(IDLE_TIMEOUT_S, self._transport.abort)
