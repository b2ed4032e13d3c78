"""A meter. It may be the grid source, the connection's meter, or both from the same replies."""

import math
from functools import partial

from bessd.config import connection
from bessd.config.links import MeterSource
from bessd.config.register_map import RegisterMap
from bessd.control.readings import GridReading, MeterReading, Point
from bessd.devices.drivers.device import ModbusDevice, now_s
from bessd.devices.modbus.link import Link
from bessd.devices.sunspec.maps import meter_map


class MeterDriver(ModbusDevice[GridReading]):
    def __init__(self, link: Link, settings: MeterSource | connection.Meter) -> None:
        from_sunspec = partial(meter_map, needs_voltage=isinstance(settings, MeterSource))
        super().__init__(link, settings.modbus, settings.profile, from_sunspec)
        self._power = Point(math.nan, math.nan)

    def power(self, settings: connection.Meter) -> MeterReading | None:
        if not (reading := self.reading):
            return None
        p_kw, q_kvar = self._power
        return MeterReading(
            at_s=reading.at_s,
            power=Point(
                -p_kw if "p_measured" in settings.invert else p_kw,
                -q_kvar if "q_measured" in settings.invert else q_kvar,
            ),
            valid=reading.valid,
            heartbeat=0.0 if math.isnan(reading.heartbeat) else reading.heartbeat,
        )

    async def _refresh(self, map_: RegisterMap) -> GridReading:
        await self._read(map_)
        measured = map_.measurements
        self._power = Point(self._value(measured.p_kw), self._value(measured.q_kvar))
        return GridReading(
            now_s(),
            self._value(measured.frequency_hz),
            self._value(measured.v_ac_v),
            valid=not self._any(map_.status.fault + map_.status.stopped),
            heartbeat=self._value(measured.heartbeat),
        )
