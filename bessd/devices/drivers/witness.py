"""What one converter shows of who writes to it. Modbus has no lock, so a pair goes by this."""

import asyncio
import math
import random
from collections import deque
from collections.abc import Callable
from enum import StrEnum, auto

from bessd.config.register_map import Register, RegisterMap, Timer, Watchdog
from bessd.control.readings import Point
from bessd.devices.clock import running_clock
from bessd.devices.errors import Refused
from bessd.devices.modbus.client import ModbusClient
from bessd.devices.modbus.registers import ReadPlan, encode
from bessd.devices.permit import permitted_until

CLAIM_S = 0.1  # a claim is written within this time of its read, and checked this long after
TIMER_STEP_S = 1.0  # a reversion timer shows whole seconds
LEAST_COUNTS = 16
OWN_REMEMBERED = 4  # a gateway may show an older count


class Sign(StrEnum):
    """The quickest first."""

    HEARTBEAT = auto()  # a count that the controller writes, and that can be read back
    TIMER = auto()  # the time left of a reversion timer
    NONE = auto()


def sign_of(map_: RegisterMap) -> Sign:
    watchdog = map_.watchdog
    if watchdog and watchdog.value is None and watchdog.count_to >= LEAST_COUNTS:
        return Sign.HEARTBEAT
    return Sign.TIMER if _timer(map_) else Sign.NONE


def _timer(map_: RegisterMap) -> Timer | None:
    return next((setting for setting in map_.settings if isinstance(setting, Timer)), None)


class Witness:
    """The two nodes count in steps of two, one odd and one even, so that no count is ambiguous."""

    def __init__(self, client: ModbusClient) -> None:
        self._client, self._now_s = client, running_clock()
        self.sign = Sign.NONE
        self.watching = True  # this node does not write, so every write is another's
        self.odd, self.write_every_s, self.read_every_s = False, 0.0, 0.0
        self.first_read_s = math.inf
        self.read_s = -math.inf  # when the newest answered read was sent
        self.other_wrote_s = -math.inf  # at the latest
        self.own_write_s = -math.inf  # when the newest acknowledged write was sent
        self._map: RegisterMap | None = None
        self._plan: ReadPlan | None = None
        self._count = 2 * random.randrange(1 << 14)
        self._own: deque[float] = deque(maxlen=OWN_REMEMBERED)
        self._shown = math.nan
        self._held: Point | None = None
        self._most_left = 0.0
        self._looked_s = math.nan
        self._gaps_s: deque[float] = deque(maxlen=9)

    @property
    def lag_s(self) -> float:
        """How long after a write the sign may still look as if one had just been made."""
        return TIMER_STEP_S if self.sign is Sign.TIMER else 0.0

    @property
    def readings_apart_s(self) -> float:
        """Usually. An outage does not count."""
        gaps_s = sorted(self._gaps_s)
        return gaps_s[(len(gaps_s) - 1) // 2] if gaps_s else 0.0

    def watch(self, watching: bool) -> None:
        if watching != self.watching:
            self.watching, self._held = watching, None

    def forget(self) -> None:
        """The writes so far were those of a predecessor that has handed over."""
        self._shown, self.read_s = math.nan, -math.inf

    async def look(self, map_: RegisterMap, raw: Callable[[Register], float], held: Point) -> None:
        """After each reading of the converter. `raw` gives a register of that reading."""
        if map_ is not self._map:
            self._map, self.sign = map_, sign_of(map_)
            self._plan = ReadPlan([map_.watchdog], 0, 4) if map_.watchdog else None
        last_s, self._looked_s = self._looked_s, self._now_s()
        if not math.isnan(last_s):
            self._gaps_s.append(self._looked_s - last_s)
        last, self._held = self._held, held
        if (
            self.watching
            and last
            and any(bool(n) and n != o for n, o in zip(held, last, strict=True))
        ):
            self.other_wrote_s = self._now_s()
        if self.sign is Sign.HEARTBEAT:
            if self.watching or self._now_s() >= self.read_s + self.read_every_s:
                await self._read_heartbeat()
        elif self.sign is Sign.TIMER and (timer := _timer(map_)):
            left = raw(timer.remaining)
            self._most_left = max(self._most_left, left)
            self.read_s = self._now_s()
            if self.watching and 0 < left == self._most_left:
                self.other_wrote_s = self._now_s()
        self.first_read_s = min(self.first_read_s, self._now_s())

    async def read(self) -> None:
        """It raises `DeviceError` if the converter does not answer."""
        if self.sign is Sign.HEARTBEAT:
            await self._read_heartbeat()

    async def beat(self, watchdog: Watchdog) -> None:
        """After a set-point, in place of the heartbeat that a single node writes."""
        every_s = min(self.write_every_s, watchdog.every_ms / 1000)
        if (sent_s := self._now_s()) >= self.own_write_s + 0.75 * every_s:
            await self._write_heartbeat(watchdog)
            self.own_write_s = sent_s

    async def claim(self) -> float | None:
        """When the claim was made, or None if another node has written meanwhile.

        This is Fischer's protocol. Of two nodes that claim at once, the first to write finds the
        other's count when it checks. It raises `DeviceError` if the converter does not answer.
        """
        began_s, seen_s = self._now_s(), self.other_wrote_s
        if self.sign is not Sign.HEARTBEAT:  # a timer cannot tell this node's writes from another's
            return self.read_s if self.watching else None
        if math.isnan(self._shown):  # there is no count to compare with
            self.other_wrote_s = began_s
            return None
        assert self._map
        assert self._map.watchdog
        within_s = CLAIM_S + 3 * self._client.reply_s
        await self._read_heartbeat()
        if self.other_wrote_s == seen_s:
            sent_s = self._now_s()
            with permitted_until(began_s + within_s):
                await self._write_heartbeat(self._map.watchdog)
            await asyncio.sleep(within_s)
            await self._read_heartbeat()
        return sent_s if self.other_wrote_s == seen_s else None

    async def _read_heartbeat(self) -> None:
        assert self._plan
        assert self._map
        assert self._map.watchdog
        sent_s, (block,) = self._now_s(), self._plan.blocks
        try:
            self._plan.store(block, await self._client.read(*block[:3]))
        except Refused as refusal:
            self._give_up_heartbeat(refusal)
            return
        shown = self._plan.raw(self._map.watchdog)
        # A converter that has restarted shows 0, which neither node writes.
        if shown > 0 and abs(shown - self._shown) > 0 and shown not in self._own:
            self.other_wrote_s = self._now_s()
        self._shown, self.read_s = shown if shown > 0 else 0.0, sent_s

    async def _write_heartbeat(self, watchdog: Watchdog) -> None:
        self._count = (self._count + 2) % (watchdog.count_to // 2 * 2)
        self._own.append(count := self._count + 2 - self.odd)
        await self._client.write(watchdog.write_function, watchdog.address, encode(watchdog, count))

    def _give_up_heartbeat(self, refusal: Refused) -> None:
        if not refusal.final:
            raise refusal
        assert self._map
        self.sign = Sign.TIMER if _timer(self._map) else Sign.NONE
        finding = "its heartbeat cannot be read, so it does not show which node writes"
        self._client.log_once(finding, warn=True)
