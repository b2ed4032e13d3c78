"""What a running plant must remember of its battery: RC voltages, SoC, Rs, drift and limits."""

import math

from bessd.config.typical import MOST_SAG_PU
from bessd.config.unit import Unit
from bessd.control.readings import BatteryReading
from bessd.control.snapshot import Stateful
from bessd.control.solver.battery import AT_REST, BatteryModel, Branches, DcBus, dc_bus
from bessd.control.solver.feasible import BatteryLimits
from bessd.control.unit.charge import CurrentLimit, SocEstimator
from bessd.control.unit.drift import VoltageDrift

# A battery may have twice the Rs that we take it to have, and so twice the sag that we predict.
DC_STEP_SHARE = 0.5
RS_RATIO_BOUNDS = (0.4, 5.0)  # of the model's Rs
RS_STEP_SHARE = 0.1  # of the rated current: a step this large carries half the full weight
RS_PAIR_S = 2.5  # readings further apart than this are no step


class BatteryEstimator(Stateful):
    charge: SocEstimator
    drift: VoltageDrift
    _charging: CurrentLimit
    _discharging: CurrentLimit
    branches_v: Branches = AT_REST
    rs_ratio: float = 1.0
    rs_ohm: float = math.nan
    _rs_unmeasured: float = 1.0  # the share of the estimate that still comes from the model
    _in_contact: bool = False
    _last_at_s: float = math.nan
    _before_step: tuple[BatteryReading, float] | None = None  # with the branches' voltage then

    def __init__(self, unit: Unit) -> None:
        self._model = BatteryModel(unit.battery)
        max_current_a = unit.battery.max_current_a
        self.charge = SocEstimator(unit.battery, self._model)
        self._charging, self._discharging = CurrentLimit(max_current_a), CurrentLimit(max_current_a)
        self._efficiency = unit.converter.efficiency
        rated_a = 1000 * unit.converter.rating_kva / unit.converter.dc_voltage_v.max
        self._rs_step_a = RS_STEP_SHARE * min(rated_a, max_current_a)
        window = unit.converter.dc_voltage_v
        self.drift = VoltageDrift(self._rs_step_a, window.max - window.min)
        # An Rs that is only typical of the chemistry may be as high as in any battery.
        sheet_v = None if unit.battery.gives("model") else unit.battery.nominal_voltage_v
        self._most_rs_ohm = MOST_SAG_PU * (sheet_v or 0.0) / max_current_a
        self._circuit = 0.0, self._model.circuit(0.0, 0.0)  # the last one, and its time step
        self.soc_pct = math.nan
        self.model_voltage_v = math.nan  # E - sum(v_k) - Rs i, with the site file's Rs

    @property
    def allowed(self) -> BatteryLimits:
        charge_a, discharge_a = self._charging.now_a, self._discharging.now_a
        return BatteryLimits(self.charge.empty, self.charge.full, charge_a, discharge_a)

    @property
    def dc_step_share(self) -> float:
        """How much of the way to a bound of the DC window one step may go."""
        possible_ohm = self._rs_unmeasured * self._most_rs_ohm
        return DC_STEP_SHARE * (self.rs_ohm / possible_ohm if possible_ohm > self.rs_ohm else 1.0)

    def lose_contact(self) -> None:
        """No current is counted across the gap, and the next limits apply at once."""
        self._in_contact, self._before_step = False, None

    def skip_step(self) -> None:
        """The next change in voltage and current says nothing of Rs or the drift."""
        self._before_step = None

    def update(self, now_s: float, reading: BatteryReading) -> None:
        dt_s = 0.0 if math.isnan(self._last_at_s) else now_s - self._last_at_s
        i_a, charging, discharging = reading.i_dc_a, self._charging, self._discharging
        if not self._in_contact:
            i_a = 0.0
            self.charge.miss(dt_s)
            charging.restart()
            discharging.restart()
        self.charge.update(reading.at_s, reading.soc_pct, i_a, dt_s)
        self.soc_pct = self.charge.soc_pct
        circuit = self._model.circuit(self.soc_pct, dt_s)
        e_v, rs_ohm = circuit.e_v, circuit.rs_ohm
        r1, r2, r3 = circuit.r_ohm
        a1, a2, a3 = circuit.decay
        v1, v2, v3 = self.branches_v
        self.branches_v = v1, v2, v3 = (
            a1 * v1 + r1 * (1 - a1) * i_a,
            a2 * v2 + r2 * (1 - a2) * i_a,
            a3 * v3 + r3 * (1 - a3) * i_a,
        )
        self._track(reading, v1 + v2 + v3, rs_ohm)
        self.rs_ohm = self.rs_ratio * rs_ohm
        self.model_voltage_v = e_v - v1 - v2 - v3 - rs_ohm * reading.i_dc_a
        charging.update(reading.at_s, reading.charge_limit_a, dt_s)
        discharging.update(reading.at_s, reading.discharge_limit_a, dt_s)
        self._in_contact, self._last_at_s, self._circuit = True, now_s, (dt_s, circuit)

    def bus(self, reading: BatteryReading, period_s: float) -> DcBus:
        dt_s, circuit = self._circuit
        if abs(dt_s - period_s) > 1e-6:
            circuit = self._model.circuit(self.soc_pct, period_s)
        v_v, i_a = reading.v_dc_v, reading.i_dc_a
        return dc_bus(circuit, self._efficiency, v_v, i_a, self.branches_v, self.rs_ratio)

    def _track(self, reading: BatteryReading, polarisation_v: float, model_ohm: float) -> None:
        """What the RC branches and the drift leave of a voltage step is Rs times the step."""
        before, self._before_step = self._before_step, (reading, polarisation_v)
        if before is None or reading.at_s - before[0].at_s > RS_PAIR_S:
            return
        step_a = reading.i_dc_a - before[0].i_dc_a
        step_v = reading.v_dc_v - before[0].v_dc_v
        if step_a == 0 and step_v == 0:
            self._before_step = (reading, before[1])  # a BMS that has not refreshed yet
            return
        if abs(step_a) > self._rs_step_a / 5:
            slow_v = polarisation_v - before[1] + self.drift.likely_ohm * reading.i_dc_a
            ratio = -(step_v + slow_v) / step_a / model_ohm
            low, high = RS_RATIO_BOUNDS
            # Far outside the bounds, voltage and current were not sampled together.
            if low / 2 < ratio < high * 2:
                weight = 0.8 * step_a**2 / (step_a**2 + self._rs_step_a**2)
                self.rs_ratio += weight * (min(max(ratio, low), high) - self.rs_ratio)
                self._rs_unmeasured *= 1 - weight
        self.drift.update(step_v, step_a, reading.i_dc_a, self.rs_ratio * model_ohm, self.rs_ohm)
