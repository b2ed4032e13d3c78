"""Who may connect to a SCADA server, as which party, how many, and how often they may ask."""

import asyncio
import ssl
from collections.abc import Awaitable, Callable
from contextlib import closing, suppress
from functools import cache, lru_cache
from ipaddress import ip_address

import structlog

from bessd.config.scada import ScadaServer
from bessd.config.site import Site
from bessd.control.plant.commands import Command
from bessd.gil import rest
from bessd.scada.context import ScadaContext
from bessd.scada.server_thread import listening
from bessd.scada.stream import ScadaStream
from bessd.scada.tls import HANDSHAKE_TIMEOUT_S, tls_cause

log = structlog.get_logger()

# Each party has these two to itself, so none can crowd out another. The other hosts share them.
MAX_CONNECTIONS = 32
COMMANDS_PER_S = 250  # since each costs the loop's thread
REQUESTS_PER_S = 1000  # on one connection
HANDSHAKES_PER_S = 20  # from one host
MAX_HANDSHAKES = 64  # under way; one more ends the oldest
BURST_S = 2.0  # a rate may be saved up for this long
REFUSALS_LOGGED_PER_S = 1.0
LONGEST_FRAME_BYTES = 260
SCAN_S = 0.05  # so a scan sees every cycle of the default period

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


class ScadaPeer:
    """The other end of one connection."""

    def __init__(self, access: "AccessControl", host: str, stream: ScadaStream) -> None:
        self._access, self.host, self.stream = access, host, stream
        self.certificate: str | None = None  # its common name; None without TLS
        self.party = ""  # if the site file names it
        self.requests = RateLimit(REQUESTS_PER_S, access.clock)

    @property
    def commands(self) -> RateLimit:
        return self._access.commands_of(self.party)

    @property
    def why_read_only(self) -> str:
        """Empty if it may command."""
        if not self._access.settings.control:
            return f"scada.{self._access.master}.control is false"
        if self._access.context.store.site.parties and not self.party:
            return "it belongs to no party, so it can only read"
        return ""

    def refuse(self, cause: str, name: str = "frame", command: Command | None = None) -> None:
        """For the log and the audit trail. `name` is what it asked for."""
        audit = self._access.context.audit
        if command:
            audit.command(name, command._replace(sender=self.host, party=self.party), cause)
        else:
            audit.refusal(self._access.master, self.party, self.host, name, cause)
        self.log_refusal(cause)

    def log_refusal(self, cause: str) -> None:
        """For one that the command handler has recorded."""
        self._access.log_refusal(self, cause)


class AccessControl:
    """Of one server, and used on its thread alone."""

    def __init__(self, master: str, settings: ScadaServer, context: ScadaContext) -> None:
        self.master, self.settings, self.context = master, settings, context
        self.clock = clock = asyncio.get_running_loop().time
        self.commands_of = cache(lambda party: RateLimit(COMMANDS_PER_S, clock))
        self._handshakes_of = lru_cache(1024)(lambda host: RateLimit(HANDSHAKES_PER_S, clock))
        self._logs, self._not_logged = RateLimit(REFUSALS_LOGGED_PER_S, clock, burst_s=10.0), 0
        self._handshaking: list[asyncio.Timeout] = []  # the oldest first
        self._reviewed = context.store.site
        self._peers: set[ScadaPeer] = set()

    async def serve(
        self,
        protocol: str,
        serve_peer: Callable[[ScadaPeer], Awaitable[None]],
        scan: Callable[[], object] = lambda: None,
    ) -> None:
        """Until it is cancelled. A connection that is not let in is closed unread."""

        async def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            address = writer.get_extra_info("peername")  # none, if it has gone already
            peer = ScadaPeer(
                self, _plain(address[0]) if address else "", ScadaStream(reader, writer)
            )
            try:
                # Python 3.11 logs a traceback for a stream's task that ends as cancelled.
                with suppress(OSError, EOFError, asyncio.CancelledError):
                    if address and await self._admit(peer):
                        await serve_peer(peer)
            finally:
                self._peers.discard(peer)
                peer.stream.close()
                rest()

        listen = self.settings.listen
        server = await listening(
            protocol,
            listen,
            lambda: asyncio.start_server(accept, *listen, limit=LONGEST_FRAME_BYTES),
        )
        log.info(f"serving {protocol}", listen=str(listen), control=self.settings.control)
        with closing(server):
            while True:
                self._review()
                scan()
                await asyncio.sleep(SCAN_S)

    def _review(self) -> None:
        """After a reload, close each connection that is no longer its party's."""
        if (site := self.context.store.site) is not self._reviewed:
            self._reviewed = site
            for peer in self._peers:
                if self._party_of(peer, site) != peer.party:
                    log.info("master disconnected by a reload", sender=peer.host, party=peer.party)
                    peer.stream.close()

    def log_refusal(self, peer: ScadaPeer, cause: str) -> None:
        """Those of a flood are only counted, and the next line says how many."""
        if not self._logs.allows():
            self._not_logged += 1
            return
        facts = {"party": peer.party, "not_logged": self._not_logged}
        given = {key: fact for key, fact in facts.items() if fact}
        log.warning("master refused", master=self.master, sender=peer.host, cause=cause, **given)
        self._not_logged = 0

    async def _admit(self, peer: ScadaPeer) -> bool:
        context, site = self.context.credentials.tls_context(self.master), self.context.store.site
        by_certificate = any(party.certificate for party in site.parties)
        may_prove_itself = context and (by_certificate or self._party_of(peer, site) is not None)
        cause = await self._handshake(peer, context) if context and may_prove_itself else ""
        if not (cause := cause or self._enter(peer)):
            return True
        peer.refuse(cause, "connect")
        return False

    async def _handshake(self, peer: ScadaPeer, context: ssl.SSLContext) -> str:
        if not self._handshakes_of(peer.host).allows():
            return f"over {HANDSHAKES_PER_S} TLS handshakes a second"
        if len(self._handshaking) >= MAX_HANDSHAKES:
            with suppress(RuntimeError):  # it is just running out by itself
                self._handshaking.pop(0).reschedule(self.clock())
        timeout = asyncio.timeout(HANDSHAKE_TIMEOUT_S)
        try:
            async with timeout:
                self._handshaking.append(timeout)
                peer.certificate = await peer.stream.start_tls(context) or ""
        except TimeoutError:
            return "TLS: it did not finish the handshake in time"
        except (OSError, EOFError) as error:
            return f"TLS: {tls_cause(error)}"
        finally:
            with suppress(ValueError):
                self._handshaking.remove(timeout)
        return ""

    def _enter(self, peer: ScadaPeer) -> str:
        site = self.context.store.site
        if (party := self._party_of(peer, site)) is None:
            named = f", with the certificate {peer.certificate!r}," * bool(peer.certificate)
            no_party = "belongs to no party, and " * bool(site.parties)
            return f"it{named} {no_party}is not in scada.{self.master}.allow"
        peer.party = party
        if sum(other.party == party for other in self._peers) >= MAX_CONNECTIONS:
            return f"there are {MAX_CONNECTIONS} connections, which is the limit"
        self._peers.add(peer)
        return ""

    def _party_of(self, peer: ScadaPeer, site: Site) -> str | None:
        """Empty for a peer that is let in with no name, and None for one that is not let in.

        Over TLS, a party that has both hosts and a certificate must show both.
        """
        holder = site.party_of_certificate(peer.certificate) if peer.certificate else None
        for party in site.parties:
            at_its_host = party.has_host(peer.host)
            if party.name == holder and (at_its_host or not party.hosts):
                return party.name
            if at_its_host and not holder and (peer.certificate is None or not party.certificate):
                return party.name
        address = ip_address(peer.host.partition("%")[0])
        return "" if any(address in network for network in self.settings.allow) else None


def _plain(host: str) -> str:
    """A listener on `::` shows an IPv4 peer in IPv6 form."""
    return str(getattr(ip_address(host), "ipv4_mapped", None) or host)
