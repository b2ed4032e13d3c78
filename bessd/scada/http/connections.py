"""How many may connect, and for how long. aiohttp sets no such bounds, so this stands before it."""

import asyncio
import socket
import ssl
from collections.abc import Callable
from typing import cast

from bessd.gil import rest
from bessd.scada.tls import tls_cause

MAX_CLIENTS = 100
# Those past the limit stay for one request, which is refused unless it bears the token.
MAX_WAITING = 200
IDLE_TIMEOUT_S = 8.0  # from one request to the next, which includes a handshake and the reply
READ_BYTES = 8192
SEND_BYTES = 65536


class HttpConnections:
    def __init__(
        self,
        new_handler: Callable[[], asyncio.Protocol],
        tls_context: Callable[[], ssl.SSLContext | None],
        refuse: Callable[[str, str], None],  # with the sender and the cause
    ) -> None:
        self._new_handler, self.tls_context, self.refuse = new_handler, tls_context, refuse
        self.admitted: set[HttpConnection] = set()
        self.waiting: list[HttpConnection] = []

    def accept(self) -> "HttpConnection":
        rest()
        return HttpConnection(self, self._new_handler())


class HttpConnection(asyncio.BufferedProtocol):
    """It counts from before its TLS handshake, so handshakes are within the same limits."""

    def __init__(self, crowd: HttpConnections, handler: asyncio.Protocol) -> None:
        self._crowd, self._handler = crowd, handler
        self._buffer = bytearray(READ_BYTES)
        self._early: list[bytes] | None = []  # what came with the handshake; None once it is over
        self._lost = False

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
        if context := crowd.tls_context():
            self._transport.pause_reading()
            self._handshake = asyncio.create_task(self._shake_hands(context))
        else:
            self._hand_on(transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self._timeout.cancel()
        self._crowd.admitted.discard(self)
        if self in self._crowd.waiting:
            self._crowd.waiting.remove(self)
        if self._early is None and not self._lost:
            self._handler.connection_lost(exc)
        self._lost = True
        rest()

    def get_buffer(self, sizehint: int) -> memoryview:
        return memoryview(self._buffer)  # TLS reads into slices of it, which must not be copies

    def buffer_updated(self, nbytes: int) -> None:
        receive = self._handler.data_received if self._early is None else self._early.append
        receive(bytes(self._buffer[:nbytes]))
        rest()

    def pause_writing(self) -> None:
        self._handler.pause_writing()

    def resume_writing(self) -> None:
        self._handler.resume_writing()

    async def _shake_hands(self, context: ssl.SSLContext) -> None:
        plain, secured = self._transport, None
        sender = (plain.get_extra_info("peername") or [""])[0]
        try:
            if not plain.is_closing():
                start_tls = asyncio.get_running_loop().start_tls
                secured = await start_tls(plain, self, context, server_side=True)
        except ssl.SSLError as error:
            self._crowd.refuse(sender, f"the TLS handshake failed: {tls_cause(error)}")
        except OSError:
            pass  # it has gone, as a monitor of the port does
        if secured and not plain.is_closing():
            self._hand_on(secured)
            rest()
        else:
            plain.abort()
            self.connection_lost(None)  # asyncio does not always say so during a handshake

    def _hand_on(self, transport: asyncio.BaseTransport) -> None:
        early, self._early = self._early, None
        self._handler.connection_made(transport)
        for data in early or ():
            self._handler.data_received(data)

    def _start_timeout(self) -> None:
        self._timeout = asyncio.get_running_loop().call_later(IDLE_TIMEOUT_S, self._transport.abort)
