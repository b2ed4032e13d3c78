"""A PMU as the grid source: the connection, kept up over TCP or UDP."""

import asyncio
import contextlib
import os
import socket
from collections.abc import Callable
from functools import partial
from typing import cast

import structlog

from bessd.config.links import Address, PmuSource
from bessd.control.readings import GridReading
from bessd.devices.containment import ErrorBoundary
from bessd.devices.errors import DriverError
from bessd.devices.pmu.c37118.framing import PmuCommand
from bessd.devices.pmu.session import PmuSession

log = structlog.get_logger()

TCP_PORT, UDP_PORT = 4712, 4713  # the standard's. Many PMUs use the first for both.
LOOK_EVERY_S = 1.0
CONNECT_TIMEOUT_S = 2.0
RETRY_S = 0.5
READ_BYTES = 8192  # at a time, so that a flood cannot hold up the control loop


class Pmu:
    def __init__(
        self, source: PmuSource, nominal_frequency_hz: float, cycle_s: float = 0.1
    ) -> None:
        self._source = source
        self._session = PmuSession(source, nominal_frequency_hz, cycle_s)
        self._ports = [source.port]  # the first is tried next
        self._boundary = ErrorBoundary(str(Address(source.host, source.port)), self._failed)
        self._hint = ""
        if source.transport == "udp" and "port" not in source.model_fields_set:
            self._ports = [TCP_PORT, UDP_PORT]
            self._hint = f" (ports {TCP_PORT} and {UDP_PORT} are tried alternately)"
        elif source.transport == "udp" and source.port == TCP_PORT:
            self._hint = f" (the standard's port for UDP is {UDP_PORT})"

    @property
    def reading(self) -> GridReading | None:
        """The newest frame, however old, with the voltage at the PMU's own level."""
        return self._session.reading

    @property
    def problem(self) -> str | None:
        """Why there is no data. None while it flows, and until the first attempt has failed."""
        problem = self._session.problem
        return problem + self._hint if problem and not self._session.answers else problem

    @property
    def description(self) -> str:
        """The station, rate and phasors in use. Empty until the PMU has sent its configuration."""
        return self._session.description

    def set_cycle(self, cycle_s: float) -> None:
        self._session.set_cycle(cycle_s)

    async def run(self) -> None:
        """Keep `reading` up to date, until cancelled."""
        loop = asyncio.get_running_loop()
        while True:
            retry_at_s = loop.time() + RETRY_S
            with self._boundary:
                try:
                    await self._run_connection()
                except (OSError, UnicodeError) as error:  # the resolver raises both
                    port = self._ports[0] if self._session.answers else self._source.port
                    address = Address(self._source.host, port)
                    self._session.problem = f"cannot reach the PMU at {address}: {_reason(error)}"
            if not self._session.answers:
                self._ports.reverse()
            await asyncio.sleep(retry_at_s - loop.time())

    def _failed(self, error: DriverError) -> None:
        self._session.problem = str(error)

    async def _run_connection(self) -> None:
        loop = asyncio.get_running_loop()
        address = self._source.host, self._ports[0]
        session = self._session
        link = _Protocol(session, self._source)
        try:
            async with asyncio.timeout(CONNECT_TIMEOUT_S):
                if self._source.transport == "udp":
                    await loop.create_datagram_endpoint(lambda: link, remote_addr=address)
                else:
                    await loop.create_connection(lambda: link, *address)
            # Every usable frame puts the deadline off.
            while not link.ended.is_set() and (left_s := session.deadline_s - loop.time()) > 1e-3:
                link.take(b"")
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(min(left_s, LOOK_EVERY_S)):
                        await link.ended.wait()
                self._log_notices()
        finally:
            link.close()
        if link.error:
            raise link.error
        session.end()

    def _log_notices(self) -> None:
        notices, port = self._session.notices, self._ports[0]
        if self._session.answers and len(self._ports) > 1:
            self._ports = [port]
            if port != self._source.port:
                notices.append(f"it answers on port {port}; set `port` to go there at once")
        while notices:
            notice = notices.pop(0)
            if structlog.is_configured():  # by the daemon: a probe's output is its result alone
                log.warning("adapted to the PMU", host=self._source.host, found=notice)


class _Protocol(asyncio.BufferedProtocol, asyncio.DatagramProtocol):
    """Carries one connection's bytes to the session, and its commands back."""

    def __init__(self, session: PmuSession, source: PmuSource) -> None:
        self.ended = asyncio.Event()
        self.error: Exception | None = None
        self._session = session
        self._source = source
        self._now_s = asyncio.get_running_loop().time
        self._buffer = bytearray(READ_BYTES)
        self._transport: asyncio.BaseTransport | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = transport
        self._advance(self._session.begin)

    def get_buffer(self, sizehint: int) -> bytearray:
        return self._buffer

    def buffer_updated(self, nbytes: int) -> None:
        self.take(self._buffer[:nbytes])

    def datagram_received(self, data: bytes, addr: object) -> None:
        self.take(data)

    def take(self, data: bytes | bytearray) -> None:
        self._advance(partial(self._session.receive, data))

    def _advance(self, step: Callable[[float], list[PmuCommand]]) -> None:
        try:
            self._send(step(self._now_s()))
        except Exception as error:  # or the event loop would log it for each frame
            self.error_received(error)

    def error_received(self, exc: Exception) -> None:
        self.error = exc
        self.ended.set()

    def connection_lost(self, exc: Exception | None) -> None:
        self.ended.set()

    def close(self) -> None:
        if self._transport and not self._transport.is_closing():
            if self._source.transport == "udp":  # or the PMU would never learn that we have gone
                self._send([PmuCommand.DATA_OFF])
            cast(asyncio.Transport, self._transport).abort()

    def _send(self, commands: list[PmuCommand]) -> None:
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
