"""A Modbus device that is polled by its register map."""

import asyncio
import math
from abc import abstractmethod
from collections.abc import Awaitable, Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

from bessd.config.links import Address, Polled
from bessd.config.register_map import (
    Condition,
    Constant,
    Measurand,
    Register,
    RegisterMap,
    Writable,
)
from bessd.devices.clock import running_clock
from bessd.devices.containment import ErrorBoundary
from bessd.devices.drivers.set_points import usual_writes
from bessd.devices.errors import DeviceError, WrongDevice
from bessd.devices.modbus.client import ModbusClient
from bessd.devices.modbus.link import Link
from bessd.devices.modbus.registers import Raw, ReadPlan, RegisterBlock, encode, holds
from bessd.devices.pace import Pace
from bessd.devices.sunspec.chain import ModelChain, discover

SLOW_EVERY_S = 0.5
QUICK_TRIES = 2  # after so many failures in a row the device is taken to be down
RETRY_EVERY_S = 1.0
RETRY_BESIDE_OTHERS_S = 2.5  # its timeouts may keep the others on its link waiting
GIVE_UP_AFTER_S = 1.0  # its last reading is stale by then, so there is no more hurry
SLOW_POLL_S = 0.5
LONGEST_POLL_S = 2.5

R = TypeVar("R")


class Traffic(NamedTuple):
    """Modbus requests."""

    in_every_cycle: int
    extra_at_most: int  # slow reads and the watchdog, when they fall in one cycle
    extra_per_s: float


def now_s() -> float:
    return asyncio.get_running_loop().time()


class ModbusDevice(Generic[R]):  # no ABC, whose isinstance is slow
    def __init__(
        self,
        link: Link,
        device: Polled,
        from_sunspec: Callable[[ModelChain], RegisterMap],
    ) -> None:
        settings, profile = device.modbus, device.profile
        self.pace, self._timers_s = Pace(device.interval_s), device.timeout_s(0.0)
        self._give_up_s = device.timeout_s(GIVE_UP_AFTER_S)
        self._longest_poll_s = device.timeout_s(LONGEST_POLL_S)
        self.link, self.unit, self.profile = link, settings.unit, profile
        self.client, self._modbus = ModbusClient(link, settings), settings
        self.clients = {"": self.client}  # by endpoint
        self._from_sunspec = from_sunspec
        self._sunspec_base: int | None = None
        self.map: RegisterMap | None = None
        self._plans: dict[
            bool, ReadPlan
        ] = {}  # by `slow`; empty until the device has been discovered
        self._derived: dict[object, Any] = {}  # from its steady registers: see ReadPlan
        self._now_s: Callable[[], float] = now_s
        self._slow_due_s = self._watchdog_due_s = self.retry_at_s = -math.inf
        self.phase = 0.0  # from 0 to 1: when its rarer requests fall, beside other devices'
        self._read_at_s = -math.inf
        self._watchdog_count = self._requests = 0
        self._requests_per_reading = 1.0  # on a slow link
        self._checked_on = 0  # the link's session in which it was last recognised
        self.reading: R | None = None
        self.problem: str | None = None
        self.slowness: str | None = None  # why its readings come seldom, although it answers
        self.failures = 0  # in a row
        self.errors = 0  # since start-up
        self.boundary = ErrorBoundary(f"{link.address}, unit {self.unit}", self._failed)

    @property
    def down(self) -> bool:
        return self.failures >= QUICK_TRIES

    @property
    def discovered(self) -> bool:
        return bool(self._plans)

    @property
    def recognised(self) -> bool:
        """Its last poll passed, identity included, and the link still leads to the same device."""
        return bool(self.reading) and not self.failures and self._checked_on == self.link.session

    def attach(self, links: Mapping[Address, Link]) -> None:
        """Reach the further endpoints of its map over these links."""
        for name, settings in self._modbus.by_endpoint(self.profile).items():
            if name not in self.clients:
                self.clients[name] = ModbusClient(links[settings.address], settings)

    def client_at(self, unit: int | None, endpoint: str = "") -> ModbusClient:
        """That of an endpoint, or of another unit id at its own address."""
        if unit is None or endpoint:
            return self.clients[endpoint]
        return ModbusClient(self.link, self._modbus.model_copy(update={"unit": unit}))

    async def command(self, constant: Constant, unit: int | None) -> None:
        """Write one of an operator's steps."""
        if not self.recognised:
            raise DeviceError(self.problem or "its link was lost")
        words = encode(constant, constant.value)
        client = self.client_at(unit, constant.endpoint)
        await client.write(constant.write_function, constant.address, words)

    def answers_within(self, span_s: float) -> bool:
        """Whether a poll is likely to be over by then, and so worth waiting for."""
        each_s = self.client.peer.usual_s + self.link.pause_s
        return not self.failures and self._requests * each_s <= span_s

    def _note_speed(self, began_s: float) -> None:
        last_s, self._read_at_s = self._read_at_s, self._now_s()
        slow_s = max(SLOW_POLL_S, self.pace.interval_s)
        if (took_s := self._read_at_s - began_s) < slow_s / 2:
            self.slowness = None
        elif took_s > slow_s and last_s > began_s - slow_s and not self.slowness:
            cause = self._why_slow()
            self.client.log_once("its readings are slow", warn=True, cause=cause)
            if took_s > self._give_up_s:
                self.slowness = f"its readings are slow: {cause}"

    def _why_slow(self) -> str:
        peers = self.link.peers
        unit = max(peers, key=lambda unit: peers[unit].typical_s)
        each = f"each reply takes {float(f'{1000 * peers[unit].typical_s:.2g}'):g} ms"
        if self.link.pause_s > peers[unit].typical_s:
            return f"each request waits {1000 * self.link.pause_s:.0f} ms (pause_ms)"
        if peers[unit].typical_s > 2 * self.client.peer.typical_s:
            return f"it waits for unit {unit} at the same address, from which {each}"
        return each + (f", and {len(peers)} devices share the link" if len(peers) > 1 else "")

    def _require_speed(self) -> None:
        """Or it would be switched on and off with every reading."""
        peer, most_s = self.client.peer, self._longest_poll_s / self._requests_per_reading
        most_s -= self.link.pause_s
        if peer.usual_s > most_s and min([peer.typical_s, *list(peer.round_trips_s)[-1:]]) > most_s:
            raise DeviceError(f"it is too slow to be controlled: {self._why_slow()}")

    @property
    def blocks_of_every_cycle(self) -> list[RegisterBlock]:
        return self._plans[False].blocks

    @property
    def traffic(self) -> Traffic:
        assert self.map
        fast, slow = (self._plans[slow].requests for slow in (False, True))
        fast += sum(usual_writes(p) for _, p in self.map.set_points or () if p)
        feeds_per_s = 1000 / self.map.watchdog.every_ms if self.map.watchdog else 0
        extra, extra_per_s = slow + (feeds_per_s > 0), slow / SLOW_EVERY_S + feeds_per_s
        if (pass_on := self.map.pass_on) and pass_on.every_ms:
            writes = len(pass_on.limits) + len(pass_on.then)
            extra, extra_per_s = extra + writes, extra_per_s + 1000 * writes / pass_on.every_ms
        return Traffic(fast, extra, extra_per_s)

    def last_read(self, register: Register) -> tuple[list[int], Raw]:
        """The words of a polled register and what they mean."""
        value = self._value(register) if isinstance(register, Measurand) else self._raw(register)
        return self._plans[register.slow].words(register), value

    async def poll(self) -> None:
        """Renew `reading`, or say in `problem` why not."""
        try:
            if not self._plans:
                await self._discover()
            assert self.map
            self._require_speed()
            began_s = self._now_s()
            self.reading = await self._refresh(self.map)
            self._note_speed(began_s)
            self.failures, self.problem = 0, None
        except DeviceError as error:
            self._failed(error)

    @property
    def _retry_after_s(self) -> float:
        others_answer = any(not peer.misses for peer in self.link.peers.values())
        return RETRY_BESIDE_OTHERS_S if self.client.peer.misses and others_answer else RETRY_EVERY_S

    def _failed(self, error: DeviceError) -> None:
        """A poll has failed, or the driver itself has."""
        self.failures += 1
        self.errors += 1
        self.problem = str(error)
        if self.down and self._now_s() - self._read_at_s > self._give_up_s:
            # It may come back with other firmware, so it is discovered anew.
            self._plans, self.retry_at_s = {}, self._now_s() + self._retry_after_s

    @abstractmethod
    async def _refresh(self, map_: RegisterMap) -> R: ...

    async def describe(self) -> RegisterMap:
        if not (map_ := self.profile) or map_.models:
            chain = await discover(partial(self.client.explore, 3), self._sunspec_base)
            self._sunspec_base = chain.base
            map_ = chain.place(map_) if map_ else self._from_sunspec(chain)
        return map_.with_timers_of(self._timers_s)

    async def _discover(self) -> None:
        self._now_s = running_clock()
        map_ = self.map = await self.describe()
        registers = list(self._polled(map_))
        if self.profile:  # discovery has already found how much a SunSpec device gives at once
            blocks = sorted(self.plan(map_, registers).blocks, key=lambda block: -block.length)
            for endpoint, block in {block.endpoint: block for block in reversed(blocks)}.items():
                try:
                    await self.clients[endpoint].explore(*block[:3])
                except DeviceError as error:
                    raise self._at(endpoint, error) from None
        self._plans = {
            slow: self.plan(map_, [r for r in registers if r.slow == slow], self._derived)
            for slow in (False, True)
        }
        self._derived.clear()
        self._slow_due_s, self._requests = -math.inf, self._plans[False].requests
        # On a slow link, a poll has every read in it, and the set-points go before each.
        axes = sum(point is not None for _, point in map_.set_points or ())
        reads = self._requests + self._plans[True].requests
        feeds = 1000 * LONGEST_POLL_S / map_.watchdog.every_ms if map_.watchdog else 0.0
        self._requests_per_reading = reads * (1 + axes) + min(feeds, float(reads))
        if self.pace.interval_s:  # one set-point follows each reading
            self._requests_per_reading = float(reads + axes + bool(feeds))

    def plan(
        self,
        map_: RegisterMap,
        registers: Sequence[Register],
        derived: dict[object, Any] | None = None,
    ) -> ReadPlan:
        max_read = min(client.max_read for client in self.clients.values())
        return ReadPlan(registers, map_.max_gap, min(map_.max_read, max_read), derived)

    def _polled(self, map_: RegisterMap) -> Iterable[Register]:
        yield from map_.identity
        yield from (value for name, value in map_.measurements if value and name != "rating_kva")
        yield from (condition for _, conditions in map_.status for condition in conditions)

    async def _read(self, map_: RegisterMap) -> None:
        anew = self._checked_on != self.link.session and any(c.slow for c in map_.identity)
        if anew or self._now_s() >= self._slow_due_s:
            await self.fetch(self._plans[True])
            sooner = self.phase if self._slow_due_s == -math.inf else 0.0
            self._slow_due_s = self._now_s() + SLOW_EVERY_S * (1 - sooner)
        await self.fetch(self._plans[False])
        if "identity" not in self._derived:
            for condition in map_.identity:
                if not self._any((condition,)):
                    found = f"register {condition.address} reads {self._raw(condition):g}"
                    raise WrongDevice(f"{found}: another device?")
            self._derived["identity"] = True
        self._checked_on = self.link.session

    async def fetch(self, plan: ReadPlan) -> None:
        for _ in range(2):
            factors, blocks = None, plan.blocks
            if plan.apart:
                await self._fetch_blocks(plan, plan.scale_blocks)
                factors, blocks = plan.factors_apart(), blocks + plan.scale_blocks
            await self._fetch_blocks(plan, blocks)
            if factors is None or factors == plan.factors_apart():
                return
        raise DeviceError("a scale factor keeps changing while its value is read")

    async def _fetch_blocks(self, plan: ReadPlan, blocks: list[RegisterBlock]) -> None:
        for block in blocks:
            if first := self._before_read(block):
                await first
            client = self.clients[block.endpoint]
            try:
                data = await client.read_bytes(block.function, block.address, block.length)
            except DeviceError as error:
                raise self._at(block.endpoint, error) from None
            plan.store_bytes(block, data)

    def _before_read(self, block: RegisterBlock) -> Awaitable[None] | None:
        """Whatever must go ahead of this read."""
        return None

    def _at(self, endpoint: str, error: DeviceError) -> DeviceError:
        if not endpoint:
            return error
        client = self.clients[endpoint]
        return DeviceError(f"its {endpoint} at {client.link.address}, unit {client.unit}: {error}")

    def _raw(self, register: Register) -> Raw:
        return self._plans[register.slow].raw(register)

    def _value(self, quantity: Measurand | None, absent: float = math.nan) -> float:
        if quantity is None:
            return absent
        return self._plans[quantity.slow].value(quantity)

    def _any(self, conditions: tuple[Condition, ...]) -> bool:
        return any(holds(condition, self._raw(condition)) for condition in conditions)

    def _flags(self, map_: RegisterMap) -> tuple[bool, bool, bool, bool]:
        """Stopped, fault, warning and local."""
        flags: tuple[bool, bool, bool, bool] | None = self._derived.get("flags")
        if flags is None:
            status, any_ = map_.status, self._any
            flags = (
                any_(status.stopped),
                any_(status.fault),
                any_(status.warning),
                any_(status.local),
            )
            self._derived["flags"] = flags
        return flags

    async def _write(self, register: Writable, raw: float) -> None:
        words = encode(register, raw)
        await self.clients[register.endpoint].write(
            register.write_function, register.address, words
        )

    async def _feed_watchdog(self, map_: RegisterMap) -> None:
        if (watchdog := map_.watchdog) and self._now_s() >= self._watchdog_due_s:
            every_s = watchdog.every_ms / 1000
            least_s = every_s * (0.5 + self.phase) % every_s  # for its first write, or a late one
            self._watchdog_due_s = max(self._watchdog_due_s + every_s, self._now_s() + least_s)
            self._watchdog_count = self._watchdog_count % watchdog.count_to + 1
            value = self._watchdog_count if watchdog.value is None else watchdog.value
            await self._write(watchdog, value)
