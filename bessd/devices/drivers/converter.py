"""The converter: read it, keep its timers, modes and enables in place, and write set-points."""

import math
from collections.abc import Awaitable, Callable, Iterable, Sequence
from contextlib import suppress

from bessd.config import unit
from bessd.config.register_map import Measurand, Register, RegisterMap, Setting, Writable
from bessd.control.readings import ZERO, ConverterReading, Point
from bessd.control.unit.output import FOLLOWS
from bessd.control.unit.writes import TO_ZERO, Write
from bessd.devices.drivers.arming import Arming, polled_for
from bessd.devices.drivers.device import ModbusDevice
from bessd.devices.drivers.limits import BmsLimits, LimitForwarder
from bessd.devices.drivers.set_points import SetPointCodec
from bessd.devices.drivers.witness import Sign, Witness
from bessd.devices.drivers.write_queue import WriteQueue
from bessd.devices.errors import DeviceError, DriverError, Refused, WrongDevice
from bessd.devices.modbus.link import Link
from bessd.devices.modbus.registers import RegisterBlock
from bessd.devices.sunspec.modes import Modes

FRESH_S = 1.0  # an older set-point may have been cleared by the reversion timer
FRESH_INTERVALS = 2.5
FAILED_WRITES = 3
QUICK_REPLY_S = 0.03
AT_REST = 0.05  # of the rating
RATING_TOLERANCE = 0.02
STEP_SHARE = 0.01  # of the rating: a larger change goes ahead of everything on a slow link


class ConverterDriver(ModbusDevice[ConverterReading]):
    def __init__(
        self,
        link: Link,
        settings: unit.Converter,
        limits: Callable[[], BmsLimits | None],
        *,
        read_only: bool,
    ) -> None:
        """`limits` gives those of its battery."""
        self._modes = Modes(settings.rating_kva)
        super().__init__(link, settings, self._modes.describe)
        self._has_long_timer = (settings.timer_s or 0) >= unit.REVERSION_S
        self._follows_kvar = FOLLOWS * settings.rating_kva
        self._fresh_s = max(FRESH_S, FRESH_INTERVALS * settings.interval_s)
        self._settings, self._dry_run = settings, read_only
        self._sign = {key: -1 if f"{key}_measured" in settings.invert else 1 for key in "pq"}
        self._described: dict[str, SetPointCodec] = {}
        self._axes: dict[str, SetPointCodec] = {}  # the same, once recognised and scaled
        self._limits = limits
        self._forwarder: LimitForwarder | None = None
        self._swapping = self.zero_is_due = self._describe_anew = False
        self._acknowledged = {"p_kw": 0.0, "q_kvar": 0.0}
        self.write_queue = WriteQueue(STEP_SHARE * settings.rating_kva)
        self._unread: set[str] = set()  # the axes written since their registers were last read
        self._outdated = False  # a write has gone since the last reading
        self._arming = Arming(self.client.log_once)
        self._written_at_s = -math.inf
        self._reads_back_at_once = True
        self._failed_writes = 0
        self._refused_set_point: str | None = None
        self.powered_from_dc = settings.powered_from_dc
        self.rating_kva = math.nan
        self.armings = 0
        self.witness: Witness | None = None  # in a standby pair
        self._adopt_until_s = -math.inf

    def reconfigure(self, settings: unit.Converter, limits: Callable[[], BmsLimits | None]) -> None:
        """It is reached and read as before. Its set-points go on while it is described anew."""
        self._describe_anew |= settings != self._settings
        self._settings, self._limits = settings, limits
        self._modes.rating_kva, self.powered_from_dc = settings.rating_kva, settings.powered_from_dc

    @property
    def rating_differs(self) -> bool:
        return abs(self.rating_kva / self._settings.rating_kva - 1) > RATING_TOLERANCE

    @property
    def armed(self) -> bool:
        return bool(self.reading and self.reading.armed)

    @property
    def write_problem(self) -> str | None:
        return self._refused_set_point or self._arming.refusal

    @property
    def latest(self) -> ConverterReading | None:
        """The last reading, but with what it holds now, from which the next writes must lead."""
        reading = self.reading
        if reading and self._outdated:
            reading = reading._replace(held=_as_point(self.write_queue.held))
        if reading and not self.has_limits and self._limits():
            reading = reading._replace(armed=False)
        return reading

    def holds_zero(self, since_s: float) -> bool:
        """Written since then. One that is stopped may refuse that, and what it shows must do."""
        sure = self._written_at_s > since_s or (self.reading and self.reading.stopped)
        return bool(sure) and not (self._may_hold_power or any(self.write_queue.held.values()))

    @property
    def at_rest(self) -> bool:
        now, most_kva = self.reading, AT_REST * self._settings.rating_kva
        return bool(now and self.recognised and math.hypot(now.p_kw, now.q_kvar) < most_kva)

    @property
    def has_limits(self) -> bool:
        """Its battery's limits have been forwarded to it, or need not be."""
        return self._forwarder is None or self._forwarder.forwarded or self._read_only

    def adopt(self, sent: Point | None) -> None:
        """Go on from where another bessd has left it, without passing through zero.

        `sent` is the other's last set-point, or None if that is not known.
        """
        self.write_queue.clear()
        self._written_at_s, self._failed_writes, self._refused_set_point = -math.inf, 0, None
        self._acknowledged = (sent or ZERO)._asdict()
        self._adopt_until_s = self._now_s() + self._fresh_s if sent else -math.inf
        self.pass_on_anew()

    def pass_on_anew(self) -> None:
        self._forwarder = (
            LimitForwarder(self.map.pass_on) if self.map and self.map.pass_on else None
        )

    def offer(self, writes: Sequence[Write], *, behind: bool = False) -> None:
        """Leave a set-point to be written. `behind` says that its link is still at work."""
        if self._read_only or self.failures or not (writes and self.reading and self._axes):
            return
        if self.reading.local and not self._may_hold_power:
            return  # someone at the panel is in charge, and nothing of ours is left in it
        quick, q_stands = behind and self._has_quick_link(), self._q_stands()
        self.write_queue.put(writes, self._now_s(), behind=behind, q_stands=q_stands, quick=quick)

    def _has_quick_link(self) -> bool:
        """By the quickest recent reply, since a stall of this host makes the others look slow."""
        reply_s = min(self.client.peer.round_trips_s, default=math.inf) + self.link.pause_s
        return reply_s * len(self.link.peers) <= QUICK_REPLY_S

    def _q_stands(self) -> bool:
        """Whether Q, if it is unchanged, needs no write until its timer has to be restarted.

        P is written in every cycle all the same, so a standby sees that this node is writing.
        """
        assert self.reading
        q_kvar, reading = self._acknowledged["q_kvar"], self.reading
        if not self._is_fresh or not math.isclose(reading.held.q_kvar, q_kvar, rel_tol=1e-9):
            return False
        return self._has_long_timer and abs(reading.q_kvar - q_kvar) <= self._follows_kvar

    async def write(self) -> None:
        """Write from the queue in order, stopping at a failure, since the rest relied on it."""
        assert self.map
        try:
            in_a_row, began_s = 0, self._now_s()
            while write := self.write_queue.take(self._now_s(), in_a_row):
                await self._send((write,))
                in_a_row += 1
            if not self.write_queue.urgent:
                await self._keep_alive(self.map)
            if in_a_row:
                self._failed_writes, self._refused_set_point = 0, None
                if self.witness and self.witness.sign is Sign.TIMER:
                    self.witness.own_write_s = began_s
        except Exception as error:
            self.write_queue.clear()
            self.write_queue.held.update(self._acknowledged)
            self._failed_writes += 1
            if not isinstance(error, DeviceError):
                raise
            self.errors += 1
            self._refused_set_point = str(error)

    async def zero(self) -> bool:
        """Try for P = Q = 0 whatever else is wrong, and say whether it was acknowledged."""
        if self._dry_run or not (self._axes and self.link.permit.sole_client):
            return True
        self.write_queue.clear()
        done = True
        # On a slow link only the first write may be in time, so it is for the larger axis.
        for write in sorted(TO_ZERO, key=lambda write: -abs(self.write_queue.held[write.axis])):
            try:
                await self._send((write,))
            except DeviceError as error:
                done = False
                if not (isinstance(error, Refused) and error.final):
                    break
        return done

    async def zero_after_error(self) -> None:
        """The core's own zero may have to pass through the code that failed."""
        due, self.zero_is_due = self.zero_is_due, False
        if due and self._may_hold_power:
            await self.zero()

    async def poll(self) -> None:
        # With no timer to stop it, a converter that cannot be read may still take a write.
        if self.down and self.map and not self.map.fails_safe and any(self._acknowledged.values()):
            await self.zero()
        if self._swapping:
            self._plans, self._axes, self._swapping = {}, {}, False
            self._written_at_s = self._arming.allowed_at_s = -math.inf
        if self._describe_anew:
            self._plans, self._describe_anew = {}, False
        await super().poll()

    @property
    def _read_only(self) -> bool:
        return self._dry_run or not self.link.permit.valid

    @property
    def _may_hold_power(self) -> bool:
        return any(self._acknowledged.values()) or not self.reading or self.reading.held != ZERO

    @property
    def _is_fresh(self) -> bool:
        return self._now_s() - self._written_at_s <= self._fresh_s and not self._failed_writes

    def _failed(self, error: DeviceError) -> None:
        super()._failed(error)
        self.write_queue.clear()
        self.zero_is_due |= isinstance(error, DriverError)
        if self.down and isinstance(error, WrongDevice):
            self._axes = {}  # not even a zero goes into another layout

    def _before_read(self, block: RegisterBlock) -> Awaitable[None] | None:
        """A waiting set-point goes first, unless the link is new and may lead to another device."""
        if self.write_queue.waiting and self._checked_on == self.link.session != 0:
            return self._write_before(block)
        self._note_read(block)
        return None

    async def _write_before(self, block: RegisterBlock) -> None:
        await self.write()
        if self.write_queue.urgent:
            await self.write()
        self._note_read(block)

    def _note_read(self, block: RegisterBlock) -> None:
        """If the read then fails, so does the whole reading."""
        if self._unread:
            if (shown := self._derived.get(block)) is None:
                axes = self._described.items()
                shown = {name for name, axis in axes if block.spans(axis.first_read)}
                self._derived[block] = shown
            self._unread -= shown

    async def _send(self, writes: Iterable[Write]) -> None:
        for write in writes:
            if axis := self._axes.get(name := write.axis):
                value = axis.within_reach(write.value)
                self._unread.add(name)
                self._outdated, self.write_queue.held[name] = True, value
                try:
                    for raw_write in axis.raw_writes(value):
                        await self._write(raw_write.register, raw_write.raw)
                        axis.acknowledge(raw_write)
                except BaseException as error:
                    axis.forget_direction()
                    if isinstance(error, Refused) and error.final:
                        self._note_refusal(axis.point)
                    raise
                self._acknowledged[name] = value
        self._written_at_s = self._now_s()

    def _note_refusal(self, register: Writable) -> None:
        if self._modes.swaps_after(register, self._now_s()):
            self._swapping = True
            finding = "it refuses P in this form, so bessd changes between watts and per cent"
            self.client.log_once(finding, warn=True, register=register.address)

    async def _keep_alive(self, map_: RegisterMap) -> None:
        """Only ever after a set-point, so that it never keeps a stale one alive."""
        for countdown in self._arming.countdowns:
            if countdown.due(self._now_s()) and self.armed:
                await self._write(countdown.timer, countdown.timer.value)
                countdown.written(self._now_s())
        if map_.watchdog and (self.witness or self._now_s() >= self._watchdog_due_s):
            with suppress(*(() if self.profile else (Refused,))):
                await self._feed_watchdog(map_)
        if (forwarder := self._forwarder) and self._plans and (limits := self._limits()):
            raw_writes = forwarder.due(limits, self._plans[True], self._now_s())
            for raw_write in raw_writes:
                await self._write(*raw_write)
            forwarder.acknowledge(raw_writes, self._now_s())

    async def _feed_watchdog(self, map_: RegisterMap) -> None:
        if self.witness and self.witness.sign is Sign.HEARTBEAT and map_.watchdog:
            await self.witness.beat(map_.watchdog)
        else:
            await super()._feed_watchdog(map_)

    async def describe(self) -> RegisterMap:
        map_ = self.map = await super().describe()
        self._derived.clear()
        points = map_.set_points or ()
        self._described = {name: SetPointCodec(name, p, self._settings) for name, p in points if p}
        self.pass_on_anew()
        return map_

    async def _discover(self) -> None:
        await super()._discover()
        assert self.map
        self._arming.reset(self.map.settings)
        accepted = self._settings.accept_that_power_stays_on_if_bessd_dies
        if not (self.map.fails_safe or accepted or self._dry_run):
            self._plans = {}
            raise DeviceError(f"it {unit.NO_TIMER}")
        if rating := self.map.measurements.rating_kva:
            plan = self.plan(self.map, [rating])
            await self.fetch(plan)
            self.rating_kva = plan.value(rating)
            if self.rating_differs:
                ratings = {
                    "converter_kva": self.rating_kva,
                    "site_file_kva": self._settings.rating_kva,
                }
                self.client.log_once("ratings differ", warn=True, **ratings)

    def _polled(self, map_: RegisterMap) -> Iterable[Register]:
        yield from super()._polled(map_)
        yield from polled_for(map_.settings)
        yield from (register for axis in self._described.values() for register in axis.polled)
        yield from self._forwarder.polled if self._forwarder else ()

    async def _refresh(self, map_: RegisterMap) -> ConverterReading:
        await self._read(map_)
        step, frequency_step_hz = self._derived.get("steps") or self._rescale(map_)
        held, zeroed = self._held()
        if self.witness:
            await self.witness.look(map_, self._raw, held)
        if self._now_s() < self._adopt_until_s and not self._read_only:
            self._acknowledged, self._written_at_s = held._asdict(), self._now_s()
            self._adopt_until_s = -math.inf
            if self._forwarder:
                self._forwarder.forwarded = True
        if zeroed:
            self.write_queue.clear()  # its order of writes was for what the converter held before
            # A slow point, such as the switch to local control, may say why.
            await self.fetch(self._plans[True])
        lost = missing = self._missing()
        if lost:
            may_arm = not self._read_only and not self._any(map_.status.local)
            if may_arm and self._now_s() >= self._arming.allowed_at_s:
                missing = await self._arm(map_, missing)
            held, zeroed = self._held()[0], False
        elif self._is_fresh:  # otherwise its timers are meant to run down
            self._arming.watch_timers(
                self._plans, self._acknowledged, self._now_s(), self.pace.interval_s
            )
        measured = map_.measurements
        return ConverterReading(
            self._now_s(),
            self._value(measured.p_kw) * self._sign["p"],
            self._value(measured.q_kvar, absent=0.0) * self._sign["q"],
            self._value(measured.v_ac_v),
            self._value(measured.frequency_hz),
            held,
            zeroed,
            step,
            not missing and self._failed_writes < FAILED_WRITES,
            *self._flags(map_),
            self._value(measured.heartbeat),
            bool(lost) and not missing,
            frequency_step_hz=frequency_step_hz,
        )

    def _rescale(self, map_: RegisterMap) -> tuple[Point, float]:
        """The steps of its set-points, and that of its frequency."""
        for name, axis in self._described.items():
            axis.rescale(self._plans)
            if axis.most_kw < (1 - RATING_TOLERANCE) * axis.need_kw:
                finding = f"100 % of its {name} set-point is less than the site's curves reach"
                self.client.log_once(finding, warn=True, most=axis.most_kw, curves=axis.need_kw)
        self._axes = self._described
        step = Point(self._step("p_kw"), self._step("q_kvar"))
        steps = step, self._resolution(map_.measurements.frequency_hz)
        if all(axis.has_steady_scale for axis in self._axes.values()):
            self._derived["steps"] = steps
        return steps

    def _resolution(self, quantity: Measurand | None) -> float:
        if quantity is None or quantity.type.startswith("float"):
            return 0.0
        # Rounded, since 0.1 * 10**-1 is a little more than 0.01.
        return round(abs(self._plans[quantity.slow].factor(quantity)), 12)

    def _step(self, name: str) -> float:
        return self._axes[name].step_kw if name in self._axes else 0.0

    def _missing(self) -> list[Setting]:
        if self._derived.get("armed on") == (connection := self.link.connections):
            return []
        if not (missing := self._arming.missing(self._plans, connection)):
            self._derived["armed on"] = connection
        return missing

    async def _arm(self, map_: RegisterMap, missing: list[Setting]) -> list[Setting]:
        """Write these settings, and return those that are still not in place."""
        self.armings += 1
        self.write_queue.clear()
        try:
            if self._now_s() - self._written_at_s > self._fresh_s:
                await self._send(TO_ZERO)  # or enabling would put a leftover set-point in force
            for setting in missing:
                await self._write(setting, setting.value)
            if self.profile:
                await self._feed_watchdog(map_)
            self._arming.written(missing, self.link.connections, self._now_s())
        except Refused as refusal:
            if not refusal.final:
                raise
            self._arming.refusal = str(refusal)
        self._slow_due_s = -math.inf
        await self._read(map_)
        if missing := self._missing():
            self._note_refusal(missing[0])
        self._arming.tried(self._now_s(), failed=bool(missing))
        return missing

    def _held(self) -> tuple[Point, bool]:
        """What the set-point registers hold, and whether the converter has cleared one of ours."""
        held, cleared = dict(self._acknowledged), False
        fresh, plan = self._is_fresh, self._plans[False]
        for name, axis in self._axes.items():
            if not fresh:
                axis.forget_direction()
            if not axis.is_read_back or name in self._unread:
                continue
            if math.isnan(theirs := axis.held_kw(plan)):
                continue
            ours = held[name]
            if fresh and theirs and not math.isclose(ours, theirs, rel_tol=1e-5):
                self._reads_back_at_once = False  # as behind a gateway that mirrors registers
            if self._reads_back_at_once or not fresh:
                held[name] = theirs + 0.0
                cleared |= fresh and bool(ours) and not theirs
        self.write_queue.held, self._outdated = held, False
        return _as_point(held), cleared


def _as_point(by_axis: dict[str, float]) -> Point:
    return Point(by_axis["p_kw"], by_axis["q_kvar"])
