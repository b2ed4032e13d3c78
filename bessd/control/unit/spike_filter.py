"""Voltages and currents that jump as no battery and no grid would."""

from bessd.config.unit import Unit
from bessd.control.readings import ZERO, BatteryReading, ConverterReading, Point
from bessd.control.snapshot import Stateful
from bessd.control.solver.capability import CapabilityCurves, reach_kva
from bessd.control.unit.debounce import GLITCH_S, STALEST_S, OnDelay
from bessd.control.unit.output import OutputMonitor

DC_JUMP = 0.005  # of the voltage, beyond what Rs and the drift explain
DC_DRIFT_PER_S = 0.002  # more, for each second in which the BMS has not refreshed
RS_ERROR = 2.0  # a battery may have up to three times the Rs and the drift that we expect
DC_LASTS_S = 2.0
POWER_JUMP = 0.1  # of the rating
AC_JUMP = 0.02  # of the nominal voltage, beyond what Q explains
AC_RUNNING_PU = (0.7, 1.3)  # no converter delivers outside this


class DcSpikeFilter(Stateful):
    """The BMS's voltage and current, which are accepted or suspect as a pair."""

    _accepted: BatteryReading | None = None
    suspect: OnDelay
    name: str = "v_dc_v"  # of what is suspect
    off_v: float = 0.0  # how far the bus is from the accepted voltage, if the suspect one is true
    lasting: bool = False  # it has been suspect for longer than a few replies

    def __init__(self, unit: Unit) -> None:
        self._jump_kw = POWER_JUMP * unit.converter.rating_kva
        self.suspect = OnDelay()

    def lose_contact(self) -> None:
        self._accepted, self.suspect.on, self.off_v = None, False, 0.0

    def check(
        self,
        reading: BatteryReading,
        rs_ohm: float,
        drift_ohm: float,
        converter_kw: float,
        p: OutputMonitor,
    ) -> BatteryReading:
        if last := self._accepted:
            step_a, step_v = reading.i_dc_a - last.i_dc_a, reading.v_dc_v - last.v_dc_v
            if not (step_a or step_v):
                self.suspect.on, self.off_v = False, 0.0
                return reading
            off_v = step_v + rs_ohm * step_a
            share = DC_JUMP + DC_DRIFT_PER_S * min(reading.at_s - last.at_s, STALEST_S)
            p_kw = reading.v_dc_v * reading.i_dc_a / 1000
            expected_v = rs_ohm * abs(step_a) + drift_ohm * abs(reading.i_dc_a)
            if abs(off_v) > share * last.v_dc_v + RS_ERROR * expected_v:
                self.name, self.off_v = "v_dc_v", off_v
            elif (
                abs(step_a) * last.v_dc_v / 1000 > self._jump_kw < abs(p_kw - converter_kw)
                and p.beyond(p_kw) > self._jump_kw
            ):
                self.name, self.off_v = "i_dc_a", 0.0
            else:
                last = None
        if last and (lasted_s := self.suspect.lasted_s(reading.at_s)) < DC_LASTS_S:
            self.lasting = lasted_s > GLITCH_S
            return reading._replace(v_dc_v=last.v_dc_v, i_dc_a=last.i_dc_a)
        self._accepted, self.suspect.on, self.off_v = reading, False, 0.0
        return reading


class AcSpikeFilter(Stateful):
    """A grid's voltage does step, so of two voltages the one that allows less applies at once."""

    _accepted: ConverterReading | None = None
    suspect: OnDelay

    def __init__(self, unit: Unit, rides_through: bool) -> None:
        self._rides_through = rides_through
        nominal_v = unit.converter.nominal_voltage_v
        self._jump_v = AC_JUMP * nominal_v
        self._running_v = [pu * nominal_v for pu in AC_RUNNING_PU]
        self._nominal_v, self._coupling_ohm = nominal_v, unit.converter.coupling_reactance_ohm
        self.suspect = OnDelay()

    def frozen(self, reading: ConverterReading) -> ConverterReading:
        """With the last voltage that was accepted, and the Q that went with it."""
        if (last := self._accepted) is None or reading.stopped:
            return reading
        return reading._replace(v_ac_v=last.v_ac_v, q_kvar=last.q_kvar)

    def check(
        self,
        reading: ConverterReading,
        capability: CapabilityCurves,
        v_dc_v: float,
        sent: Point,
        grid_ohm: float,
    ) -> ConverterReading:
        last = self._accepted or reading
        step_v = reading.v_ac_v - last.v_ac_v
        step_var = 1000 * (reading.q_kvar - last.q_kvar)
        own_v = (self._coupling_ohm + grid_ohm) * step_var / self._nominal_v  # at most
        if (
            abs(step_v - own_v / 2) <= self._jump_v + abs(own_v / 2)
            or self.suspect.lasted_s(reading.at_s) > GLITCH_S
        ):
            self._accepted, self.suspect.on = reading, False
            return reading
        s_kva = sent.s_kva
        cos, sin = (0.0, 1.0) if sent == ZERO else (sent.p_kw / s_kva, sent.q_kvar / s_kva)
        new_kva, accepted_kva = (
            reach_kva(capability.at(v_dc_v, v_ac_v), cos, sin) if capability.covers(v_ac_v) else 0.0
            for v_ac_v in (reading.v_ac_v, last.v_ac_v)
        )
        low_v, high_v = self._running_v
        may_be_a_dip = self._rides_through and not new_kva  # on its way out of the band
        if new_kva <= accepted_kva and low_v < reading.v_ac_v < high_v and not may_be_a_dip:
            return reading
        return reading._replace(v_ac_v=last.v_ac_v + own_v)
