"""Who may connect to a SCADA server, how many, and how often they may ask."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from ipaddress import ip_address

import structlog

from bessd.config.scada import ScadaServer
from bessd.gil import rest
from bessd.scada.server_thread import listening

log = structlog.get_logger()

MAX_CONNECTIONS = 32  # to one server
REQUESTS_PER_S = 1000  # on one connection
COMMANDS_PER_S = 250  # of all the masters of one server, since each costs the loop's thread
BURST_S = 2.0  # a rate may be saved up for this long
REFUSALS_LOGGED_PER_S = 1.0
LONGEST_FRAME_BYTES = 260

Clock = Callable[[], float]


class RateLimit:
    """A token bucket."""

    def __init__(self, per_s: float, clock: Clock, burst_s: float = BURST_S) -> None:
        self._per_s, self._most, self._clock = per_s, per_s * burst_s, clock
        self._left, self._at_s = self._most, clock()

    def allows(self) -> bool:
        now_s = self._clock()
        self._left = min(self._left + (now_s - self._at_s) * self._per_s, self._most)
        self._at_s = now_s
        if allowed := self._left >= 1:
            self._left -= 1
        return allowed


ServeClient = Callable[
    [asyncio.StreamReader, asyncio.StreamWriter, str, RateLimit], Awaitable[None]
]


class AccessControl:
    """Of one server, and used on its thread alone."""

    def __init__(self, master: str, settings: ScadaServer, clock: Clock = time.monotonic) -> None:
        self._master, self._settings, self._clock = master, settings, clock
        self._refusal_logs, self._not_logged = (
            RateLimit(REFUSALS_LOGGED_PER_S, clock, burst_s=10.0),
            0,
        )
        self.commands = RateLimit(COMMANDS_PER_S, clock)
        self.connections = 0

    async def open(self, protocol: str, serve_client: ServeClient) -> asyncio.Server:
        """`attend` gets each connection that is let in. The others are closed unread."""

        async def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            peer = writer.get_extra_info("peername")  # none, if it has gone already
            rate = self._enter(peer[0]) if peer else None
            try:
                if rate:
                    writer.transport.set_write_buffer_limits(0)
                    # Python 3.11 logs a traceback for a stream's task that ends as cancelled.
                    with suppress(OSError, EOFError, asyncio.CancelledError):
                        await serve_client(reader, writer, peer[0], rate)
            finally:
                self.connections -= bool(rate)
                writer.transport.abort()
                rest()

        listen = self._settings.listen
        server = await listening(
            protocol,
            listen,
            lambda: asyncio.start_server(accept, *listen, limit=LONGEST_FRAME_BYTES),
        )
        log.info(f"serving {protocol}", listen=str(listen), control=self._settings.control)
        return server

    def _enter(self, host: str) -> RateLimit | None:
        address = ip_address(host.partition("%")[0])
        address = getattr(address, "ipv4_mapped", None) or address
        if not any(address in network for network in self._settings.allow):
            self.log_refusal(host, f"it is not in scada.{self._master}.allow")
        elif self.connections >= MAX_CONNECTIONS:
            self.log_refusal(host, f"there are {MAX_CONNECTIONS} connections, which is the limit")
        else:
            self.connections += 1
            return RateLimit(REQUESTS_PER_S, self._clock)
        return None

    def log_refusal(self, sender: str, cause: str) -> None:
        """Log a refusal. Those of a flood are only counted, and the next line says how many."""
        if not self._refusal_logs.allows():
            self._not_logged += 1
            return
        more = {"not_logged": self._not_logged} if self._not_logged else {}
        log.warning("master refused", master=self._master, sender=sender, cause=cause, **more)
        self._not_logged = 0
