"""One Modbus connection or serial line, shared by the devices behind it."""

import asyncio
import math
import statistics
import struct
from collections import defaultdict, deque
from contextlib import suppress

import structlog

from bessd.config.links import Modbus
from bessd.devices.clock import running_clock
from bessd.devices.errors import DeviceError, NoReply, NotPermitted, Refused, Unreachable
from bessd.devices.modbus.registers import as_words
from bessd.devices.modbus.transport import Transport
from bessd.devices.permit import WritePermit

log = structlog.get_logger()

LONGEST_TIMEOUT_S = 1.0
OVERDUE_S = 0.01  # beyond twice a device's usual reply time
OF_THE_LINE = ("is_rtu", "baud", "parity", "stop_bits")
WRITES_IN_A_ROW = 4  # then a read that is waiting is served
LATE_REPLY_WAIT = 0.7  # of the timeout: RTU replies are not numbered, so a late one must pass first
# For each new connection that stays silent, in rotation: how long to leave it alone at first, and
# when to give it up. Some devices ignore early requests, and some never answer after one.
OPENINGS_S = ((0.0, 3.0), (1.2, 3.0), (0.0, 12.0))
_READ = struct.Struct(">BHH")


class RequestQueue:
    """A lock at which writes go before reads."""

    def __init__(self) -> None:
        self._reads: deque[asyncio.Future[None]] = deque()
        self._writes: deque[asyncio.Future[None]] = deque()
        self._taken, self._writes_in_a_row = False, 0

    def take_if_free(self) -> bool:
        if self._taken:
            return False
        self._taken, self._writes_in_a_row = True, 0
        return True

    async def wait(self, *, to_write: bool) -> None:
        waiter = asyncio.get_running_loop().create_future()
        (self._writes if to_write else self._reads).append(waiter)
        try:
            await waiter
        except asyncio.CancelledError:
            if not waiter.cancelled():
                self.release()
            raise

    def release(self) -> None:
        if self._reads or self._writes:
            # Not at once, so that the second write of a pair can still get ahead.
            asyncio.get_running_loop().call_soon(self._grant_next)
        else:
            self._taken = False

    def _grant_next(self) -> None:
        while self._reads or self._writes:
            write = self._writes and (self._writes_in_a_row < WRITES_IN_A_ROW or not self._reads)
            if not (waiter := (self._writes if write else self._reads).popleft()).done():
                self._writes_in_a_row = self._writes_in_a_row + 1 if write else 0
                waiter.set_result(None)
                return
        self._taken = False


class Peer:
    """How one unit id has been answering."""

    def __init__(self) -> None:
        self.round_trips_s: deque[float] = deque(maxlen=15)  # the latest
        self.usual_s = 0.0  # follows a longer reply at once, and shorter ones gradually
        self.late_s = 0.0  # of a reply that came after its timeout, if none was in time since
        self.misses = 0  # in a row
        self.quiet_until_s = -math.inf

    @property
    def is_absent(self) -> bool:
        return self.misses > (1 if self.round_trips_s else 0)

    @property
    def typical_s(self) -> float:
        return statistics.median_low(self.round_trips_s) if self.round_trips_s else 0.0

    def replied(self, after_s: float) -> None:
        self.round_trips_s.append(after_s)
        self.usual_s = after_s if after_s > self.usual_s else 0.7 * self.usual_s + 0.3 * after_s


class Link:
    def __init__(self, settings: Modbus, permit: WritePermit | None = None) -> None:
        self.settings, self.address = settings, settings.address
        self.permit = permit or WritePermit()
        self.peers: defaultdict[int, Peer] = defaultdict(Peer)
        self._queue = RequestQueue()
        self.connections = 0
        self._transport: Transport | None = None
        self._free_at_s = -math.inf
        self._silent_openings = 0
        self._taken_until_s = -math.inf
        self._ignored_s = 0.0  # how long after opening a request last went unanswered
        self._pause_is_known = settings.connect_pause_ms is not None
        self.configure(settings)

    def configure(self, settings: Modbus) -> None:
        """The connection stays, unless the framing or the serial line's settings change."""
        if any(getattr(settings, key) != getattr(self.settings, key) for key in OF_THE_LINE):
            self.close()
        self.settings = settings
        self.pause_s: float = max(settings.pause_ms / 1000, settings.frame_gap_s)
        self._timeout_s: float = settings.timeout_ms / 1000
        self._rtu: bool = settings.is_rtu
        self._adapts = "timeout_ms" not in settings.model_fields_set
        self._byte_s: float = settings.byte_s
        self._connect_pause_s: float = (settings.connect_pause_ms or 0) / 1000

    @property
    def session(self) -> int:
        """Changes whenever another device could have taken the place of the one that answered."""
        return self.connections if self._transport and self._transport.is_open else 0

    @property
    def echoes(self) -> bool | None:
        return self._transport.echoes if self._transport else None

    @property
    def unanswered_for_s(self) -> float:
        """The age of a connection that has yet to answer. Infinite for any other."""
        transport = self._transport
        if (
            transport
            and transport.is_open
            and not (transport.answered or transport.noise or self.settings.serial)
        ):
            return asyncio.get_running_loop().time() - transport.opened_s
        return math.inf

    async def read(self, unit: int, function: int, address: int, count: int) -> list[int]:
        return as_words(await self.read_bytes(unit, function, address, count))

    async def read_bytes(self, unit: int, function: int, address: int, count: int) -> bytes:
        reply = await self._exchange(unit, _READ.pack(function, address, count), 2 * count)
        if len(reply) != 2 + 2 * count or reply[0] != function or reply[1] != 2 * count:
            raise self._failure(f"reading {count} registers at {address}", function, reply)
        return reply[2:]

    async def write(self, unit: int, function: int, address: int, words: list[int]) -> None:
        if function == 6:
            if self._rtu and not (self.session and self.echoes is not None):
                with suppress(NoReply):  # any read shows whether the line echoes
                    await self._exchange(unit, struct.pack(">BHH", 3, address, 1), 2)
            pdu = struct.pack(">BHH", 6, address, *words)
        else:
            count = len(words)
            pdu = struct.pack(f">BHHB{count}H", 16, address, count, 2 * count, *words)
        if (reply := await self._exchange(unit, pdu, 3)) != pdu[:5]:
            raise self._failure(f"writing at {address} by function {function}", function, reply)

    def close(self) -> None:
        if self._transport:
            self._close(self._transport)

    def expect_answer(self, until_s: float) -> None:
        """If it has been silent, or still is until then, another client had the connection."""
        self._silent_openings, self._taken_until_s = 0, until_s
        if self.unanswered_for_s < math.inf:
            self.close()

    def _close(self, transport: Transport) -> None:
        if self.permit.until_s < math.inf:  # another bessd may be in control when a write arrives
            transport.discard_unsent()
        transport.close()

    @property
    def _opening_s(self) -> tuple[float, float]:
        return OPENINGS_S[self._silent_openings % len(OPENINGS_S)]

    def _failure(self, what: str, function: int, reply: bytes) -> DeviceError:
        if len(reply) == 2 and reply[0] == function | 0x80:
            return Refused(what, reply[1])
        if self._transport and self._transport.out_of_step:
            self.close()
        return DeviceError(f"the reply to {what} does not match the request")

    async def _exchange(self, unit: int, pdu: bytes, reply_bytes: int) -> bytes:
        peer, transport = self.peers[unit], self._transport
        clock = transport.now_s if transport and transport.is_open else running_clock()
        now_s = clock()
        if peer.quiet_until_s > now_s:
            await asyncio.sleep(peer.quiet_until_s - now_s)
        if not self._queue.take_if_free():
            await self._queue.wait(to_write=pdu[0] > 4)
        overdue: asyncio.TimerHandle | None = None
        released: list[bool] = []
        try:
            if not (self._transport and self._transport.is_open):
                await self._connect()
            may_wait = self._free_at_s > now_s or peer.quiet_until_s > now_s
            if may_wait and (wait_s := max(self._free_at_s, peer.quiet_until_s) - clock()) > 0:
                await asyncio.sleep(wait_s)
            if not ((transport := self._transport) and transport.is_open):
                raise NoReply("it closed the connection")
            timeout_s = self._timeout_s + (len(pdu) + reply_bytes + 8) * self._byte_s
            if self._adapts and 2 * peer.usual_s > timeout_s:
                timeout_s = max(timeout_s, min(2 * peer.usual_s, LONGEST_TIMEOUT_S))
            if pdu[0] > 4 and not self.permit.valid:
                raise NotPermitted("this node is not in control")
            request = transport.send(unit, pdu, timeout_s)
            if len(self.peers) > 1 and (overdue_s := self._overdue_s(peer, transport)) < timeout_s:
                overdue = transport.loop.call_later(overdue_s, self._release_early, released)
            try:
                reply = await request.reply
            except asyncio.CancelledError:
                self._free_at_s = request.sent_s + 1.2 * peer.usual_s + OVERDUE_S + self.pause_s
                raise
            if self.pause_s:
                self._free_at_s = clock() + self.pause_s
            if reply is None:
                raise self._missed(peer, transport, timeout_s)
            peer.replied(clock() - request.sent_s)
            if self._ignored_s and not peer.late_s:
                self._log_connect_pause(request.sent_s - transport.opened_s)
            peer.misses, peer.late_s, self._ignored_s, self._silent_openings = 0, 0.0, 0.0, 0
            return reply
        finally:
            if overdue:
                overdue.cancel()
            if not released:
                self._queue.release()

    def _release_early(self, released: list[bool]) -> None:
        released.append(True)
        self._queue.release()

    def _overdue_s(self, peer: Peer, transport: Transport) -> float:
        """When the others may stop waiting for this reply. Only numbered replies can overtake."""
        if self._rtu or transport.unnumbered or not transport.answered:
            return math.inf
        if peer.round_trips_s and not peer.misses:
            return 2 * peer.usual_s + OVERDUE_S
        known_s = [other.usual_s for other in self.peers.values() if other.round_trips_s]
        return 2 * min(known_s, default=math.inf) + OVERDUE_S / 5

    def _missed(self, peer: Peer, transport: Transport, timeout_s: float) -> NoReply:
        now_s, closed = asyncio.get_running_loop().time(), not transport.is_open
        peer.misses += 1
        # Many gateways serve nobody while they wait for a dead unit, so leave time for the others.
        if self._rtu or (transport.answered and len(self.peers) > 1 and peer.is_absent):
            peer.quiet_until_s = now_s + LATE_REPLY_WAIT * timeout_s
        if transport.answered:
            # While any device answers, the connection is sound and stays.
            dead = peer.misses > 1 and all(other.misses for other in self.peers.values())
        else:
            self._ignored_s = now_s - transport.opened_s
            give_up_s = self._opening_s[1]
            dead = self._ignored_s > give_up_s + self._connect_pause_s
            taken = transport.noise or now_s < self._taken_until_s
            self._silent_openings += (dead or closed) and not taken
        if (dead and not peer.late_s) or (dead and peer.misses > 8) or transport.out_of_step:
            self._close(transport)
        if peer.misses > 8:
            peer.late_s = 0.0
        return NoReply(self._why_silent(peer, transport, closed, timeout_s))

    def _why_silent(self, peer: Peer, transport: Transport, closed: bool, timeout_s: float) -> str:
        within = f"within {timeout_s * 1000:.0f} ms"
        if peer.late_s:
            took = f"a reply took {peer.late_s * 1000:.0f} ms"
            return f"it is slow: {took}, not {within} (timeout_ms)"
        line = self.settings
        if line.serial:
            suspects = f"baud ({line.baud}), parity ({line.parity})"
        else:
            suspects = f"framing ({'rtu' if self._rtu else 'tcp'})"
        if transport.noise:
            return f"what it sends is not a Modbus frame: check {suspects}"
        silence = "it closed the connection" if closed else f"no reply {within}"
        if any(other.round_trips_s for other in self.peers.values()):
            return silence
        return f"{silence}, and nothing here has ever answered: check {suspects} and unit"

    def _on_late(self, unit: int, after_s: float) -> None:
        peer = self.peers[unit]
        peer.replied(after_s)
        peer.late_s, self._ignored_s = after_s if peer.misses else 0.0, 0.0

    def _log_connect_pause(self, after_s: float) -> None:
        if not (self._pause_is_known or self.settings.serial):
            self._pause_is_known = True
            pin = f"connect_pause_ms: {100 * math.ceil(after_s * 10)}"
            log.info("it answers only a while after connecting", at=str(self.address), pin=pin)

    async def _connect(self) -> None:
        if self.settings.is_exclusive and not self.permit.sole_client:
            raise Unreachable("it takes one connection, which is left to the node in control")
        await asyncio.sleep(0)  # the old socket closes first, as many devices take only one
        transport = self._transport = Transport(self._rtu, self._on_late)
        await transport.open(self.settings)
        self.connections += 1
        wait_s = 0.0 if self.settings.serial else self._opening_s[0]
        self._ignored_s = 0.0
        self._free_at_s = transport.opened_s + max(wait_s, self._connect_pause_s)
