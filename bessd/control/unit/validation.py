"""Which readings can be trusted.

The last good reading of a device stands for a short while, so one lost or garbled frame changes
nothing. After that the device is at fault, and the fault is named for what it last did. A block
of zeros is a garbled frame too, whatever its flags seem to say.
"""

import math
from collections import deque
from collections.abc import Callable
from itertools import compress
from typing import Generic, NamedTuple, TypeVar

from bessd.config.unit import Unit
from bessd.control.faults import Fault
from bessd.control.readings import (
    BatteryReading,
    ConverterReading,
    GridReading,
    UnitReadings,
    size_of,
)
from bessd.control.snapshot import Stateful
from bessd.control.unit.output import FOLLOWS

CONVERTER_STALE_S = 1.0
BATTERY_STALE_S = 0.8
SLOW_LINK_STALE_S = 3.0  # at most, however far apart the readings come
HEARTBEAT_STALE_S = 2.5  # SunSpec heartbeats count seconds
OFF_S = 0.25
OVERLOAD = 3.0  # a power or current of so many times its limit is a misreading

_NAMES = ("stopped", "fault", "warning", "local")  # of a device's own flags
_CONVERTER_FLAGS = [Fault[f"CONVERTER_{name.upper()}"] for name in _NAMES]
_BATTERY_FLAGS = [Fault[f"BATTERY_{name.upper()}"] for name in _NAMES]

R = TypeVar("R", GridReading, ConverterReading, BatteryReading)


class ValidReadings(NamedTuple):
    converter: ConverterReading | None
    battery: BatteryReading | None
    faults: set[Fault]


class RefreshInterval(Stateful):
    """How far apart a device's readings usually come. An outage does not change that."""

    _at_s: float = math.nan
    _gaps_s: deque[float]
    _usual_s: float = 0.0

    def __init__(self) -> None:
        self._gaps_s = deque(maxlen=5)

    def period_s(self, newest: ConverterReading | BatteryReading | None, least_s: float) -> float:
        at_s = newest.at_s if newest else self._at_s
        gap_s, self._at_s = at_s - self._at_s, at_s
        if gap_s > 0:
            self._gaps_s.append(gap_s)
            if gap_s > 2 * least_s or self._usual_s:
                usual_s = sorted(self._gaps_s)[(len(self._gaps_s) - 1) // 2]
                slow = usual_s > 2 * least_s
                self._usual_s = min(usual_s, SLOW_LINK_STALE_S / 2.5) if slow else 0.0
        return self._usual_s or least_s


class DeviceWatchdog(Stateful, Generic[R]):
    """One device. `defect` says what is wrong with a reading in itself, if anything is."""

    _good: R | None
    _heartbeat: float = 0.0
    _beat_at_s: float = math.nan
    _beats: int = 0
    fault: Fault  # why the last result was None

    def __init__(
        self, stale_s: float, defect: Callable[[R], Fault | None], silent: Fault, frozen: Fault
    ) -> None:
        self._still_s = max(HEARTBEAT_STALE_S, stale_s)
        self._defect: Callable[[R], Fault | None] = defect
        self._stale_s, self._silent, self._frozen = stale_s, silent, frozen
        self._good, self.fault = None, silent

    def validate(self, now_s: float, newest: R | None, period_s: float) -> R | None:
        if newest is None:
            return None
        at_s, heartbeat = newest.at_s, newest.heartbeat
        if heartbeat != self._heartbeat:
            self._heartbeat, self._beat_at_s = heartbeat, at_s
            self._beats += 1
        # One that has been 0 but for one wrong reply is one that the device does not implement.
        elif at_s - self._beat_at_s > self._still_s and (self._heartbeat or self._beats > 2):
            self.fault = self._frozen if now_s - at_s < self._still_s else self._silent
            return None
        if (defect := self._defect(newest)) is None:
            self._good = newest
        stale_s = self._stale_s if self._stale_s > 2.5 * period_s else 2.5 * period_s
        if self._good and now_s - self._good.at_s <= stale_s:
            return self._good
        self.fault = defect if defect and now_s - at_s <= stale_s else self._silent
        return None


class OffDebounce(Stateful):
    """Status words of zero say "off". Of a device that carries power, that has to last."""

    since_s: float | None = -math.inf  # None while it says that it is on

    def __init__(self, flowing_kva: float) -> None:
        self._flowing_kva = flowing_kva

    def is_suspect(self, at_s: float, s_kva: float) -> bool:
        if abs(s_kva) <= self._flowing_kva:
            self.since_s = -math.inf
        elif self.since_s is None:
            self.since_s = at_s
        return at_s - self.since_s < OFF_S


class UnitValidation(Stateful):
    _converter: DeviceWatchdog[ConverterReading]
    _battery: DeviceWatchdog[BatteryReading]
    _converter_interval: RefreshInterval
    _battery_interval: RefreshInterval
    _converter_off: OffDebounce
    _battery_off: OffDebounce

    def __init__(self, unit: Unit) -> None:
        self._converter = DeviceWatchdog[ConverterReading](
            unit.converter.timeout_s(CONVERTER_STALE_S),
            self._converter_defect,
            Fault.CONVERTER_SILENT,
            Fault.CONVERTER_FROZEN,
        )
        self._battery = DeviceWatchdog[BatteryReading](
            unit.battery.timeout_s(BATTERY_STALE_S),
            self._battery_defect,
            Fault.BATTERY_SILENT,
            Fault.BATTERY_FROZEN,
        )
        self._converter_interval, self._battery_interval = RefreshInterval(), RefreshInterval()
        self._has_dc_side, self._has_voltage = unit.battery.has_dc_side, unit.converter.has_voltage
        curves = unit.converter.capability.curves
        self._credible_kva = OVERLOAD * max(
            unit.converter.rating_kva, *(c.s_max_kva for c in curves)
        )
        self._credible_a = OVERLOAD * unit.battery.max_current_a
        window = unit.converter.dc_voltage_v
        self._least_v, self._most_v = window.min / 2, window.max * 2
        flowing_kva = FOLLOWS * unit.converter.rating_kva
        self._converter_off, self._battery_off = OffDebounce(flowing_kva), OffDebounce(flowing_kva)

    def validate(self, now_s: float, readings: UnitReadings, period_s: float) -> ValidReadings:
        faults: set[Fault] = set()
        interval_s = self._converter_interval.period_s(readings.converter, period_s)
        converter = self._converter.validate(now_s, readings.converter, interval_s)
        if converter is None:
            faults.add(self._converter.fault)
        else:
            if converter.armed and not converter.stopped:
                self._converter_off.since_s = None
            elif self._converter_off.is_suspect(
                converter.at_s, size_of(converter.p_kw, converter.q_kvar)
            ):
                converter = converter._replace(stopped=False, armed=True, rearmed=True)
            _add_flags(faults, converter, _CONVERTER_FLAGS)
            if not converter.armed:
                faults.add(Fault.CONVERTER_UNARMED)

        interval_s = self._battery_interval.period_s(readings.battery, period_s)
        battery = self._battery.validate(now_s, readings.battery, interval_s)
        if battery is None:
            faults.add(self._battery.fault)
        else:
            if not battery.stopped:
                self._battery_off.since_s = None
            elif self._battery_off.is_suspect(battery.at_s, battery.v_dc_v * battery.i_dc_a / 1000):
                battery = battery._replace(stopped=False)
            _add_flags(faults, battery, _BATTERY_FLAGS)
        return ValidReadings(converter, battery, faults)

    def _converter_defect(self, reading: ConverterReading) -> Fault | None:
        s_kva = size_of(reading.p_kw, reading.q_kvar)
        if not (reading.v_ac_v or s_kva or reading.fault):
            return Fault.CONVERTER_STOPPED if reading.stopped else Fault.CONVERTER_INVALID
        credible = s_kva <= self._credible_kva and (
            math.isfinite(reading.v_ac_v) or not self._has_voltage
        )
        return None if credible else Fault.CONVERTER_INVALID

    def _battery_defect(self, reading: BatteryReading) -> Fault | None:
        # What is 0 in a block of zeros, but not in an empty battery.
        alive = reading.v_dc_v if self._has_dc_side else reading.charge_limit_kw
        if not (alive or reading.soc_pct or reading.fault):
            return Fault.BATTERY_STOPPED if reading.stopped else Fault.BATTERY_INVALID
        if not 0 <= reading.soc_pct <= 105:  # some report a little over full
            return Fault.BATTERY_INVALID
        credible = not self._has_dc_side or (
            abs(reading.i_dc_a) <= self._credible_a
            # A battery whose contactor is open may well read 0 V.
            and (reading.stopped or self._least_v < reading.v_dc_v < self._most_v)
            and math.isfinite(reading.v_dc_v)
        )
        return None if credible else Fault.BATTERY_INVALID


def _add_flags(
    faults: set[Fault], reading: ConverterReading | BatteryReading, named: list[Fault]
) -> None:
    if reading.stopped or reading.fault or reading.warning or reading.local:
        faults.update(compress(named, [getattr(reading, name) for name in _NAMES]))
