"""One Modbus connection or serial line, on which the devices behind it take turns."""

import asyncio
import math
import statistics
import struct
from collections import defaultdict, deque

import structlog

from bessd.config.links import Modbus
from bessd.devices.errors import DeviceError, NoReply, Refused, Unreachable
from bessd.devices.modbus.transport import Transport, give_up

__all__ = ["DeviceError", "Link", "NoReply", "Refused", "Unreachable"]

log = structlog.get_logger()

LONGEST_TIMEOUT_S = 1.0
OVERDUE_S = 0.01  # beyond twice a device's usual reply time
WRITES_IN_A_ROW = 4  # then a read that is waiting gets a turn
QUARANTINE = 0.7  # of the timeout: RTU replies are not numbered, so a late one must pass first
# For each new connection that stays mute, in rotation: how long to leave it alone at first, and
# when to give it up. Some devices ignore early requests, and some never forgive one.
OPENINGS_S = ((0.0, 3.0), (1.2, 3.0), (0.0, 12.0))


class RequestQueue:
    """A lock at which writes go before reads."""

    def __init__(self) -> None:
        self._reads: deque[asyncio.Future[None]] = deque()
        self._writes: deque[asyncio.Future[None]] = deque()
        self._taken, self._writes_in_a_row = False, 0

    async def take(self, *, to_write: bool) -> None:
        if not self._taken:
            self._taken, self._writes_in_a_row = True, 0
            return
        turn = asyncio.get_running_loop().create_future()
        (self._writes if to_write else self._reads).append(turn)
        try:
            await turn
        except asyncio.CancelledError:
            if not turn.cancelled():
                self.release()
            raise

    def release(self) -> None:
        if self._reads or self._writes:
            # Not at once, so that the second write of a pair can still get ahead.
            asyncio.get_running_loop().call_soon(self._pass_on)
        else:
            self._taken = False

    def _pass_on(self) -> None:
        while self._reads or self._writes:
            write = self._writes and (self._writes_in_a_row < WRITES_IN_A_ROW or not self._reads)
            if not (turn := (self._writes if write else self._reads).popleft()).done():
                self._writes_in_a_row = self._writes_in_a_row + 1 if write else 0
                turn.set_result(None)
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
        self.usual_s = max(after_s, 0.7 * self.usual_s + 0.3 * after_s)


class Link:
    def __init__(self, settings: Modbus) -> None:
        self.settings, self.address = settings, settings.address
        self.pause_s = max(settings.pause_ms / 1000, settings.frame_gap_s)
        self.peers: defaultdict[int, Peer] = defaultdict(Peer)
        self.turns = RequestQueue()
        self.connections = 0
        self._timeout_s, self._rtu = settings.timeout_ms / 1000, settings.is_rtu
        self._adapts = "timeout_ms" not in settings.model_fields_set
        self._byte_s = settings.byte_s
        self._connect_pause_s = (settings.connect_pause_ms or 0) / 1000
        self._wire: Transport | None = None
        self._free_at_s = -math.inf
        self._mute_openings = 0
        self._ignored_s = 0.0  # how long after opening a request last went unanswered
        self._told_of_pause = settings.connect_pause_ms is not None

    @property
    def session(self) -> int:
        """Changes whenever another device could have taken the place of the one that answered."""
        return self.connections if self._wire and self._wire.is_open else 0

    @property
    def mute_for_s(self) -> float:
        """The age of a connection that has yet to answer. Infinite for any other."""
        wire = self._wire
        if wire and wire.is_open and not (wire.answered or wire.noise or self.settings.serial):
            return asyncio.get_running_loop().time() - wire.opened_s
        return math.inf

    async def read(self, unit: int, function: int, address: int, count: int) -> list[int]:
        reply = await self._exchange(unit, struct.pack(">BHH", function, address, count), 2 * count)
        if len(reply) != 2 + 2 * count or reply[0] != function or reply[1] != 2 * count:
            raise self._failure(f"reading {count} registers at {address}", function, reply)
        return list(struct.unpack_from(f">{count}H", reply, 2))

    async def write(self, unit: int, function: int, address: int, words: list[int]) -> None:
        if function == 6:
            pdu = struct.pack(">BHH", 6, address, *words)
        else:
            count = len(words)
            pdu = struct.pack(f">BHHB{count}H", 16, address, count, 2 * count, *words)
        if (reply := await self._exchange(unit, pdu, 3)) != pdu[:5]:
            raise self._failure(f"writing at {address} by function {function}", function, reply)

    def close(self) -> None:
        if self._wire:
            self._wire.close()

    @property
    def _opening_s(self) -> tuple[float, float]:
        return OPENINGS_S[self._mute_openings % len(OPENINGS_S)]

    def _failure(self, what: str, function: int, reply: bytes) -> DeviceError:
        if len(reply) == 2 and reply[0] == function | 0x80:
            return Refused(what, reply[1])
        if self._wire and self._wire.out_of_step:
            self.close()
        return DeviceError(f"the reply to {what} does not match the request")

    async def _exchange(self, unit: int, pdu: bytes, reply_bytes: int) -> bytes:
        loop, peer = asyncio.get_running_loop(), self.peers[unit]
        if peer.quiet_until_s > loop.time():
            await asyncio.sleep(peer.quiet_until_s - loop.time())
        await self.turns.take(to_write=pdu[0] > 4)
        has_turn = True

        def step_aside() -> None:
            nonlocal has_turn
            if has_turn:
                has_turn = False
                self.turns.release()

        timers = []
        try:
            if not (self._wire and self._wire.is_open):
                await self._connect()
            if (wait_s := max(self._free_at_s, peer.quiet_until_s) - loop.time()) > 0:
                await asyncio.sleep(wait_s)
            if not ((wire := self._wire) and wire.is_open):
                raise NoReply("it closed the connection")
            timeout_s = self._timeout_s + (len(pdu) + reply_bytes + 8) * self._byte_s
            if self._adapts:
                timeout_s = max(timeout_s, min(2 * peer.usual_s, LONGEST_TIMEOUT_S))
            request = wire.send(unit, pdu)
            timers.append(loop.call_later(timeout_s, give_up, request))
            if len(self.peers) > 1 and (overdue_s := self._overdue_s(peer, wire)) < timeout_s:
                timers.append(loop.call_later(overdue_s, step_aside))
            try:
                reply = await request.reply
            except asyncio.CancelledError:
                self._free_at_s = request.sent_s + 1.2 * peer.usual_s + OVERDUE_S + self.pause_s
                raise
            if self.pause_s:
                self._free_at_s = loop.time() + self.pause_s
            if reply is None:
                raise self._missed(peer, wire, timeout_s)
            peer.replied(loop.time() - request.sent_s)
            if self._ignored_s and not peer.late_s:
                self._tell_of_pause(request.sent_s - wire.opened_s)
            peer.misses, peer.late_s, self._ignored_s, self._mute_openings = 0, 0.0, 0.0, 0
            return reply
        finally:
            for timer in timers:
                timer.cancel()
            step_aside()

    def _overdue_s(self, peer: Peer, wire: Transport) -> float:
        """When the others may stop waiting for this reply. Only numbered replies can overtake."""
        if self._rtu or wire.unnumbered or not wire.answered:
            return math.inf
        if peer.round_trips_s and not peer.misses:
            return 2 * peer.usual_s + OVERDUE_S
        known_s = [other.usual_s for other in self.peers.values() if other.round_trips_s]
        return 2 * min(known_s, default=math.inf) + OVERDUE_S / 5

    def _missed(self, peer: Peer, wire: Transport, timeout_s: float) -> NoReply:
        now_s, hung_up = asyncio.get_running_loop().time(), not wire.is_open
        peer.misses += 1
        # Many gateways serve nobody while they wait for a dead unit, so the others get a spell too.
        if self._rtu or (wire.answered and len(self.peers) > 1 and peer.is_absent):
            peer.quiet_until_s = now_s + QUARANTINE * timeout_s
        if wire.answered:
            # While any device answers, the connection is sound and stays.
            dead = peer.misses > 1 and all(other.misses for other in self.peers.values())
        else:
            self._ignored_s = now_s - wire.opened_s
            patience_s = self._opening_s[1]
            dead = self._ignored_s > patience_s + self._connect_pause_s
            self._mute_openings += (dead or hung_up) and not wire.noise
        if (dead and not peer.late_s) or (dead and peer.misses > 8) or wire.out_of_step:
            wire.close()
        if peer.misses > 8:
            peer.late_s = 0.0
        return NoReply(self._why_silent(peer, wire, hung_up, timeout_s))

    def _why_silent(self, peer: Peer, wire: Transport, hung_up: bool, timeout_s: float) -> str:
        within = f"within {timeout_s * 1000:.0f} ms"
        if peer.late_s:
            took = f"a reply took {peer.late_s * 1000:.0f} ms"
            return f"it is slow: {took}, not {within} (timeout_ms)"
        line = self.settings
        if line.serial:
            suspects = f"baud ({line.baud}), parity ({line.parity})"
        else:
            suspects = f"framing ({'rtu' if self._rtu else 'tcp'})"
        if wire.noise:
            return f"what it sends is not a Modbus frame: check {suspects}"
        silence = "it closed the connection" if hung_up else f"no reply {within}"
        if any(other.round_trips_s for other in self.peers.values()):
            return silence
        return f"{silence}, and nothing here has ever answered: check {suspects} and unit"

    def _on_late(self, unit: int, after_s: float) -> None:
        peer = self.peers[unit]
        peer.replied(after_s)
        peer.late_s, self._ignored_s = after_s if peer.misses else 0.0, 0.0

    def _tell_of_pause(self, after_s: float) -> None:
        if not (self._told_of_pause or self.settings.serial):
            self._told_of_pause = True
            pin = f"connect_pause_ms: {100 * math.ceil(after_s * 10)}"
            log.info("it answers only a while after connecting", at=str(self.address), pin=pin)

    async def _connect(self) -> None:
        await asyncio.sleep(0)  # the old socket closes first, as many devices take only one
        wire = self._wire = Transport(self._rtu, self._on_late)
        await wire.open(self.settings)
        self.connections += 1
        wait_s = 0.0 if self.settings.serial else self._opening_s[0]
        self._ignored_s = 0.0
        self._free_at_s = wire.opened_s + max(wait_s, self._connect_pause_s)
