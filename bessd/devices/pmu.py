"""A PMU as the grid source: the connection, kept up over TCP or UDP."""

import asyncio
import contextlib
import os
import socket
from typing import cast

from bessd.config.links import Address, PmuSource
from bessd.control.readings import GridReading
from bessd.devices.c37118 import Command
from bessd.devices.pmu_session import Session

CONNECT_TIMEOUT_S = 2.0
RETRY_S = 0.5
READ_BYTES = 8192  # at a time, so that a flood cannot hold up the control loop


class Pmu:
    def __init__(self, source: PmuSource, nominal_frequency_hz: float) -> None:
        self._source = source
        self._session = Session(source, nominal_frequency_hz)

    @property
    def reading(self) -> GridReading | None:
        """The newest frame, however old, with the voltage at the PMU's own level."""
        return self._session.reading

    @property
    def problem(self) -> str | None:
        """Why there is no data. None while it flows, and until the first attempt has failed."""
        return self._session.problem

    @property
    def description(self) -> str:
        """The station, rate and phasors in use. Empty until the PMU has sent its configuration."""
        return self._session.description

    async def run(self) -> None:
        """Keep `reading` up to date, until cancelled."""
        loop = asyncio.get_running_loop()
        while True:
            retry_at_s = loop.time() + RETRY_S
            try:
                await self._converse()
            except (OSError, UnicodeError) as error:  # the resolver raises both
                address = Address(self._source.host, self._source.port)
                self._session.problem = f"cannot reach the PMU at {address}: {_reason(error)}"
            await asyncio.sleep(retry_at_s - loop.time())

    async def _converse(self) -> None:
        loop = asyncio.get_running_loop()
        address = self._source.host, self._source.port
        link = _Link(self._session, self._source)
        try:
            async with asyncio.timeout(CONNECT_TIMEOUT_S):
                if self._source.transport == "udp":
                    await loop.create_datagram_endpoint(lambda: link, remote_addr=address)
                else:
                    await loop.create_connection(lambda: link, *address)
            deadline_s = None
            while not link.ended.is_set() and deadline_s != self._session.deadline_s:
                deadline_s = self._session.deadline_s  # every usable frame puts it off
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout_at(deadline_s):
                        await link.ended.wait()
        finally:
            link.hang_up()
        if link.error:
            raise link.error
        self._session.end()


class _Link(asyncio.BufferedProtocol, asyncio.DatagramProtocol):
    """Carries one connection's bytes to the session, and its commands back."""

    def __init__(self, session: Session, source: PmuSource) -> None:
        self.ended = asyncio.Event()
        self.error: Exception | None = None
        self._session = session
        self._source = source
        self._now_s = asyncio.get_running_loop().time
        self._buffer = bytearray(READ_BYTES)
        self._transport: asyncio.BaseTransport | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = transport
        self._send(self._session.begin(self._now_s()))

    def get_buffer(self, sizehint: int) -> bytearray:
        return self._buffer

    def buffer_updated(self, nbytes: int) -> None:
        self._send(self._session.receive(self._buffer[:nbytes], self._now_s()))

    def datagram_received(self, data: bytes, addr: object) -> None:
        self._send(self._session.receive(data, self._now_s()))

    def error_received(self, exc: Exception) -> None:
        self.error = exc
        self.ended.set()

    def connection_lost(self, exc: Exception | None) -> None:
        self.ended.set()

    def hang_up(self) -> None:
        if self._transport and not self._transport.is_closing():
            if self._source.transport == "udp":  # or the PMU would never learn that we have gone
                self._send([Command.DATA_OFF])
            cast(asyncio.Transport, self._transport).abort()

    def _send(self, commands: list[Command]) -> None:
        for command in commands:
            data = command.encode(self._source.idcode)
            if self._source.transport == "udp":
                cast(asyncio.DatagramTransport, self._transport).sendto(data)
            else:
                cast(asyncio.Transport, self._transport).write(data)


def _reason(error: Exception) -> str:
    if isinstance(error, socket.gaierror | UnicodeError):
        return "its name does not resolve"
    if isinstance(error, TimeoutError):
        return "no answer"
    if isinstance(error, ConnectionRefusedError):
        return "connection refused"
    number = getattr(error, "errno", None)
    return os.strerror(number).lower() if number else str(error)
