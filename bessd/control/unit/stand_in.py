"""What the core goes by where a unit does not measure its DC side or its AC voltage.

A unit with no DC side has an ideal battery, whose voltage never moves. So every limit but the SoC
and the published power is slack, and the solver, the allocation and endurance need no other case.
None of these values leaves the core.
"""

import math

from bessd.config.typical import IDEAL_OHM, IDEAL_V
from bessd.config.unit import Unit
from bessd.control.readings import BatteryReading, ConverterReading


class StandIn:
    def __init__(self, unit: Unit) -> None:
        self.has_dc_side, self.has_ac_voltage = unit.battery.has_dc_side, unit.converter.has_voltage
        self._efficiency = unit.converter.efficiency
        self._nominal_v = unit.converter.nominal_voltage_v

    def converter(self, reading: ConverterReading) -> ConverterReading:
        return reading if self.has_ac_voltage else reading._replace(v_ac_v=self._nominal_v)

    def battery(
        self, reading: BatteryReading, converter: ConverterReading | None
    ) -> BatteryReading:
        if self.has_dc_side:
            return reading
        return reading._replace(
            v_dc_v=IDEAL_V,
            i_dc_a=self._current_a(converter.p_kw) if converter else 0.0,
            charge_limit_a=self._limit_a(-abs(reading.charge_limit_kw)),
            discharge_limit_a=self._limit_a(abs(reading.discharge_limit_kw)),
        )

    def measured(self, reading: BatteryReading) -> BatteryReading:
        """Without what `battery` has put in."""
        if self.has_dc_side:
            return reading
        nan = math.nan
        return reading._replace(v_dc_v=nan, i_dc_a=nan, charge_limit_a=nan, discharge_limit_a=nan)

    def _limit_a(self, p_kw: float) -> float:
        """With room for the drop in IDEAL_OHM, so that the limit itself can be reached."""
        i_a = abs(self._current_a(p_kw))
        return i_a * (1 + 4 * IDEAL_OHM * i_a / IDEAL_V)

    def _current_a(self, p_kw: float) -> float:
        return 1000 * (p_kw / self._efficiency if p_kw > 0 else p_kw * self._efficiency) / IDEAL_V
