"""The battery's management system."""

import math
from contextlib import suppress

from bessd.config.register_map import Measurand, RegisterMap
from bessd.config.unit import Unit
from bessd.control.readings import BatteryReading
from bessd.control.unit.validation import SLOW_LINK_STALE_S
from bessd.devices.drivers.device import ModbusDevice
from bessd.devices.drivers.limits import NO_CURRENT, BmsLimits, current_at
from bessd.devices.errors import Refused
from bessd.devices.modbus.link import Link
from bessd.devices.sunspec.maps import battery_map

STALE_S = 1.0
AT_REST = 0.05  # of the largest current


class BmsDriver(ModbusDevice[BatteryReading]):
    def __init__(self, link: Link, unit: Unit, *, read_only: bool) -> None:
        settings = unit.battery
        super().__init__(link, settings, battery_map)
        self._current_sign = -1 if "current" in settings.invert else 1
        self._unit, self._read_only = unit, read_only
        self._stale_s = settings.timeout_s(STALE_S)
        self._window_v = math.nan, math.nan

    def reconfigure(self, unit: Unit) -> None:
        """It is reached and read as before."""
        self._unit = unit

    def limits(self) -> BmsLimits | None:
        """The limits to forward to its converter. None until it has been read."""
        if not (reading := self.reading):
            return None
        age_s = self._now_s() - reading.at_s
        if reading.fault or (
            age_s > self._stale_s and age_s > min(2 * self._poll_s, SLOW_LINK_STALE_S)
        ):
            return NO_CURRENT.within(self._unit)
        currents_a = abs(reading.charge_limit_a), abs(reading.discharge_limit_a)
        return BmsLimits(*currents_a, *self._window_v).within(self._unit)

    @property
    def _poll_s(self) -> float:
        return self._requests_per_reading * self.client.reply_s

    @property
    def disconnected(self) -> bool:
        return bool(self.reading and self.reading.stopped and not self.down)

    @property
    def at_rest(self) -> bool:
        most_a = AT_REST * self._unit.battery.max_current_a
        return bool(self.reading and self.recognised and abs(self.reading.i_dc_a) < most_a)

    async def _refresh(self, map_: RegisterMap) -> BatteryReading:
        # Written only where a reading over this connection has shown the layout to be the same.
        if (recognised := self.recognised) and self._now_s() >= self._watchdog_due_s:
            await self._feed(map_)
        await self._read(map_)
        if not recognised and self.reading:
            await self._feed(map_)
        measured = map_.measurements
        v_dc_v, i_dc_a = self._value(measured.v_dc_v), self._value(measured.i_dc_a)
        if measured.p_dc_kw and not measured.i_dc_a:
            i_dc_a = 1000 * self._value(measured.p_dc_kw) / v_dc_v if v_dc_v else 0.0
        i_dc_a *= self._current_sign
        self._window_v = self._value(measured.dc_min_v), self._value(measured.dc_max_v)
        reading = BatteryReading(
            self._now_s(),
            self._value(measured.soc_pct),
            v_dc_v,
            i_dc_a,
            self._limit_a(measured.charge_limit_a, measured.charge_limit_kw, -1, v_dc_v, i_dc_a),
            self._limit_a(
                measured.discharge_limit_a, measured.discharge_limit_kw, 1, v_dc_v, i_dc_a
            ),
            *self._flags(map_),
            self._value(measured.heartbeat),
        )
        if measured.v_dc_v:
            return reading
        return reading._replace(
            charge_limit_kw=abs(self._value(measured.charge_limit_kw)),
            discharge_limit_kw=abs(self._value(measured.discharge_limit_kw)),
        )

    async def _feed(self, map_: RegisterMap) -> None:
        if not self._read_only and self.link.permit.valid:
            with suppress(Refused):  # a BMS that needs it will show that in its state
                await self._feed_watchdog(map_)

    def _limit_a(
        self,
        in_a: Measurand | None,
        in_kw: Measurand | None,
        way: int,
        v_dc_v: float,
        i_dc_a: float,
    ) -> float:
        """The tighter of the two, where it gives both."""
        limit_a = self._value(in_a)
        if in_kw is None or not self._unit.battery.has_dc_side:
            return limit_a
        by_power_a = current_at(self._unit, way * abs(self._value(in_kw)), v_dc_v, i_dc_a)
        return by_power_a if math.isnan(limit_a) else min(abs(limit_a), by_power_a)
