"""A meter. It may be the grid source, the connection's meter, or both from the same replies."""

import math
from functools import partial

from bessd.config import connection
from bessd.config.links import MeterSource
from bessd.config.register_map import Measurand, RegisterMap
from bessd.control.readings import GridReading, MeterReading, Point
from bessd.devices.drivers.device import ModbusDevice, now_s
from bessd.devices.modbus.link import Link
from bessd.devices.sunspec.maps import meter_map

LIVE_V = 20.0
LOST_PHASE = 0.1  # of the highest: an open input picks up a few volts


class MeterDriver(ModbusDevice[GridReading]):
    def __init__(self, link: Link, settings: MeterSource | connection.Meter) -> None:
        from_sunspec = partial(meter_map, needs_voltage=isinstance(settings, MeterSource))
        super().__init__(link, settings, from_sunspec)
        self._power = Point(math.nan, math.nan)
        self._power_valid, self._full_scale_kw = True, math.nan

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
            valid=reading.valid and self._power_valid,
            heartbeat=0.0 if math.isnan(reading.heartbeat) else reading.heartbeat,
            full_scale_kw=math.inf if math.isnan(self._full_scale_kw) else self._full_scale_kw,
        )

    async def _refresh(self, map_: RegisterMap) -> GridReading:
        await self._read(map_)
        measured = map_.measurements
        self._power = Point(self._value(measured.p_kw), self._value(measured.q_kvar))
        phases_v = list(map(self._value, (measured.v_l1_v, measured.v_l2_v, measured.v_l3_v)))
        highest_v = max([v for v in phases_v if v > LIVE_V], default=math.nan)
        phase_lost = any(v < LOST_PHASE * highest_v for v in phases_v)
        self._power_valid = not (phase_lost or self._any(map_.status.power_invalid))
        if measured.p_kw and not measured.p_kw.type.startswith("float"):
            self._note_full_scale(measured.p_kw)
        return GridReading(
            now_s(),
            self._value(measured.frequency_hz),
            self._value(measured.v_ac_v),
            valid=not self._any(map_.status.fault + map_.status.stopped),
            heartbeat=self._value(measured.heartbeat),
        )

    def _note_full_scale(self, power: Measurand) -> None:
        """Half the jump that a wrap makes. A meter that changes its scale factor never wraps."""
        kw = 2.0 ** (16 * power.words - 1) * abs(self._plans[power.slow].factor(power))
        if power.plus:  # one part may wrap alone, while a load moves all of them
            kw *= 1.5
        if not math.isnan(kw):
            changed = self._full_scale_kw != kw and not math.isnan(self._full_scale_kw)
            self._full_scale_kw = math.inf if changed else kw
