"""A device that follows any register map, its steps included."""

import math

from bessd.config.register_map import (
    Measurand,
    Register,
    RegisterMap,
    Scaled,
    SetPoint,
    Writable,
)
from bessd.config.register_map.reads import FURTHER_ADDRESSES
from bessd.devices.drivers.set_points import writes_for
from bessd.devices.modbus.registers import companions, decode, encode, largest, merge
from bessd_sim.servers.bank import Bank, exponent_for
from bessd_sim.servers.devices import SimulatedConverter, SimulatedDevice
from bessd_sim.servers.layout import chain_for, patterns, span
from bessd_sim.servers.switching import Switch

TIMEOUT_S = 2.0  # of a timer or a watchdog whose map gives no `count_s`


class MappedBank(Bank):
    def __init__(self, device: SimulatedDevice, map_: RegisterMap, least_s: float = 0.0) -> None:
        """Its timers last `least_s` at least, as its interval needs."""
        super().__init__(device)
        map_, self.words[3] = chain_for(map_.with_timers_of(least_s))
        self._timeout_s = max(TIMEOUT_S, least_s)
        self._map = map_
        self.endpoints = {each.name: _Endpoint(self) for each in map_.endpoints}
        self._measured = {name: quantity for name, quantity in map_.measurements if quantity}
        self._axes: dict[str, SetPoint] = {axis: p for axis, p in map_.set_points or () if p}
        self._conditions = [(flag, c) for flag, conditions in map_.status for c in conditions]
        self._conditions += [("identity", condition) for condition in map_.identity]
        for name, quantity in self._measured.items():
            self._conditions += [(f"no {name}", c) for c in quantity.zero_when]
            self._conditions += [(f"negative {name}", c) for c in quantity.negative_when]
        self._limits = map_.pass_on.limits if map_.pass_on else ()
        self._commanded = dict.fromkeys(self._axes, 0.0)
        self._fed_at_s = -math.inf
        self._shown: object = None
        self._switch = Switch(self, map_)
        self.can_be_started = any(step.write and step.unit is None for step in map_.start)

        self._exponents: dict[tuple[int, int], int] = {}  # by the scale register's place
        self._steady = {r.scale_register for r in (*self._axes.values(), *self._limits)}
        for name, entry in [*self._measured.items(), *((e.of, e) for e in self._limits)]:
            self._choose_exponent(entry, name)
        for axis, point in self._axes.items():
            if base := point.percent_of_register:
                self._measured[f"{axis} base"] = base
                self._choose_exponent(base, "rating_kva")
                self._steady.add(base.scale_register)
            self._choose_exponent(point, axis)
        self._lay_out()
        self._forget(timers=True, enables=True)

    def _choose_exponent(self, entry: Scaled, name: str) -> None:
        if scale := entry.scale_register:
            most = self.largest(name) / abs(self._unit(entry))
            finest = 0 if scale.type.startswith("u") else -3
            needed = exponent_for(most, largest(entry) - 1, finest)
            place = scale.function, scale.address
            self._exponents[place] = max(needed, self._exponents.get(place, needed))

    def _lay_out(self) -> None:
        """Only what the map lists exists, and the gaps that it says may be read."""
        map_, registers = self._map, []
        for path, register in map_.registers():
            steps = getattr(map_, str(path[0])) if path[0] in ("start", "stop", "reset") else None
            if steps and (unit := steps[path[1]].unit) is not None:
                other = self.other_units.setdefault(unit, _Memory(self.device))
                other.words[register.function].update(dict.fromkeys(span(register), 0))
                other.writable.update(span(register))
                continue
            registers.append(register.model_copy(update={"group": ""}))
            is_part = path[0] == "set_points" and len(path) == 3 and path[2] in FURTHER_ADDRESSES
            if isinstance(register, Writable) or is_part:
                self._bank(register.endpoint).writable.update(span(register))
            if register.words == 2:
                self._bank(register.endpoint).wide.add((register.function, register.address))
        for function, address, length, endpoint in merge(registers, map_.max_gap, 65536):
            for each in range(address, address + length):
                self._bank(endpoint).words[function].setdefault(each, 0)
        for setting in map_.settings:
            self._bank(setting.endpoint).settings.update(span(setting))
        for entry in (*self._axes.values(), *self._limits):
            if entry.scale_register:
                self._put(entry.scale_register, self._exponent(entry))

    def refresh(self) -> None:
        values = self.measurements() | dict.fromkeys(("p_kw base", "q_kvar base"), self._base_kva)
        flags = self.flags() | {"identity"}
        for name, quantity in self._measured.items():
            value = values.get(name, math.nan)
            if quantity.negative_when and value / self._unit(quantity) < 0:
                value, flags = -value, flags | {f"negative {name}"}
            self._put_value(quantity, value)
        if isinstance(self.device, SimulatedConverter):
            for axis, point in self._axes.items():
                if (held := self.device.held(axis, self._enabled)) != self._commanded[axis]:
                    self._commanded[axis] = held
                    self._put_set_point(point, held)
        if (flags, state := self._switch.state) != self._shown:
            self._shown = flags, state
            for register, raw in patterns(self._conditions, flags, state):
                self._put_pattern(register, raw)

    def written(self, addresses: range) -> None:
        self.written_at(self, addresses)

    def written_at(self, bank: Bank, addresses: range) -> None:
        watchdog, own = self._map.watchdog, addresses if bank is self else ()
        if watchdog and watchdog.address in own:
            self._fed_at_s = self.device.plant.time_s
        rearmed = not bank.settings.isdisjoint(addresses)
        for axis, point in self._axes.items():
            triggers: list[Register] = [*point.then] or [point, *companions(point)]
            if rearmed or any(register.address in own for register in triggers):
                self._command(axis)
        self._take_command(addresses)

    def tick(self) -> None:
        super().tick()
        self._switch.tick(self._get)
        timers, enables = self.device.once("loses_timer"), self.device.once("loses_enable")
        unit = self.device.unit
        if timers or enables or (self._axes and not self._enabled and any(unit.set_point.values())):
            self.refresh()
            self._forget(timers, enables)
            for axis in self._axes:
                self._command(axis)

    @property
    def _base_kva(self) -> float:
        return self.device.unit.settings.converter.rating_kva

    def _take_command(self, addresses: range) -> None:
        if asked := self._switch.asked(addresses, self._get):
            self._shown = None  # a status may share the register of the command
            self.refresh()
            self._switch.begin(asked, self._get)

    @property
    def _enabled(self) -> bool:
        watchdog, unfed_s = self._map.watchdog, self.device.plant.time_s - self._fed_at_s
        timed_out = watchdog and unfed_s > (watchdog.timeout_s or self._timeout_s)
        modes = (setting for setting in self._map.settings if not setting.reversion_timer)
        return not timed_out and all(self._get(s) == decode(s, encode(s, s.value)) for s in modes)

    def _command(self, axis: str) -> None:
        assert isinstance(self.device, SimulatedConverter)
        timers = [setting for setting in self._map.settings if setting.reversion_timer]
        point = self._axes[axis]
        counts = self._get(point) + sum(self._get(point.at(address)) for address in point.plus)
        negative_at = point.negative_address
        other = counts if negative_at is None else self._get(point.at(negative_at))
        if way := point.direction:
            counts = {way.positive: counts, way.negative: -other}.get(int(self._get(way)), 0)
        elif negative_at is not None:
            counts -= other
        elif point.mirror_address is not None:  # the least power between the two bounds
            counts = min(counts, max(-self._get(point.at(point.mirror_address)), 0))
        value = counts * self._unit(point) * 10.0 ** self._exponent(point)
        timer_s = math.inf
        if timers and all(self._get(timer) == timer.value for timer in timers):
            timer_s = max(timer.timeout_s or self._timeout_s for timer in timers)
        self._commanded[axis] = value if math.isfinite(value) else 0.0
        self.device.command(axis, self._commanded[axis], self._enabled, timer_s)

    def _forget(self, timers: bool, enables: bool) -> None:
        for setting in self._map.settings:
            if timers if setting.reversion_timer else enables:
                self._put(setting, int(not setting.value))

    def _unit(self, entry: Scaled) -> float:
        unit = -entry.scale if entry.invert else entry.scale
        if isinstance(entry, SetPoint):
            unit *= (self._base_kva if entry.percent_of_register else entry.percent_of or 100) / 100
        return unit

    def _exponent(self, entry: Scaled) -> int:
        if not (scale := entry.scale_register):
            return 0
        extra = 0 if scale in self._steady else self.device.extra_exponent()
        return self._exponents[scale.function, scale.address] + extra

    def _put_set_point(self, point: SetPoint, value: float) -> None:
        counts = value / self._unit(point) / 10.0 ** self._exponent(point) / (1 + len(point.plus))
        for register, raw in writes_for(point.model_copy(update={"then": ()}), counts):
            self._put(register, raw)

    def _put_value(self, quantity: Measurand, value: float) -> None:
        exponent = self._exponent(quantity)
        if quantity.scale_register:
            self._put(quantity.scale_register, exponent)
        most, unsigned = largest(quantity), quantity.type.startswith("u")
        counts = value / self._unit(quantity) / 10.0**exponent
        added, taken = (quantity, *map(quantity.at, quantity.plus)), quantity.minus
        parts = [(p, (max(counts, 0) if taken else counts) / len(added)) for p in added]
        parts += [(quantity.at(address), max(-counts, 0) / len(taken)) for address in taken]
        for part, raw in parts:
            if not math.isnan(value):
                self._put(part, min(max(raw, 0 if unsigned else -most), most))
            elif quantity.type.startswith("float"):
                self._put(part, -3.4e38)
            else:
                self._put_pattern(part, int((*part.sentinels, most if unsigned else most + 1)[0]))

    def _put_pattern(self, register: Register, raw: int) -> None:
        """Store a number that may be given as its bits, such as 0x8000 for an int16."""
        self._put(register, raw - (1 << 16 * register.words) if raw > largest(register) else raw)

    def _put(self, register: Register, raw: float) -> None:
        words = self._bank(register.endpoint).words[register.function]
        words.update(enumerate(encode(register, raw), register.address))

    def _get(self, register: Register) -> float:
        words = self._bank(register.endpoint).words[register.function]
        return decode(register, [words[address] for address in span(register)])

    def _bank(self, endpoint: str) -> Bank:
        return self.endpoints[endpoint] if endpoint else self


class _Endpoint(Bank):
    """The registers that a device serves at a further unit id or address."""

    def __init__(self, owner: MappedBank) -> None:
        super().__init__(owner.device)
        self._owner = owner

    def refresh(self) -> None:
        self._owner.refresh()

    def written(self, addresses: range) -> None:
        self._owner.written_at(self, addresses)

    def tick(self) -> None:
        """Its owner does that."""


class _Memory(Bank):
    """Registers that only keep what is written."""

    def refresh(self) -> None:
        pass

    def written(self, addresses: range) -> None:
        pass
