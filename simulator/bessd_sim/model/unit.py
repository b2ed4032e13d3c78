"""A converter with its battery, behind a reactance on a stiff grid."""

import math

from bessd.config import unit
from bessd.config.grid_code import RideThroughSettings
from bessd_sim.model.battery import BatteryPhysics
from bessd_sim.model.errors import ModelErrors
from bessd_sim.model.protection import Protection
from bessd_sim.model.ride_through import ConverterRideThrough

MAX_STEP_S = 0.05  # while the converter is on its way to a set-point
_SETTLED_STEPS = 20  # of those are taken as one, once it is there
SETTLED = 1e-4  # of the rating


class UnitModel:
    def __init__(
        self,
        settings: unit.Unit,
        soc_pct: float = 50.0,
        model_errors: ModelErrors | None = None,
        ride_through: RideThroughSettings | None = None,
    ) -> None:
        self.settings = settings
        self.model_errors = model_errors or ModelErrors()
        self.battery = BatteryPhysics(settings.battery, soc_pct)
        converter = settings.converter
        self._efficiency, self._nominal_v = converter.efficiency, converter.nominal_voltage_v
        self._reactance_ohm = converter.coupling_reactance_ohm
        self._dc_min_v, self._dc_max_v = converter.dc_voltage_v.min, converter.dc_voltage_v.max
        self._protection = Protection(converter.capability)
        self._ride_through = ConverterRideThrough(converter, ride_through)
        self._settled_kva = SETTLED * converter.rating_kva
        self.time_s = 0.0
        self.running = True
        self.set_point = {"p_kw": 0.0, "q_kvar": 0.0}
        self._revert_at_s = {"p_kw": math.inf, "q_kvar": math.inf}
        self.p_kw = self.q_kvar = 0.0
        self.v_ac_v = self._nominal_v
        self.zeroed = 0  # set-points that the protection has reset
        self.discharged_kwh = self.charged_kwh = 0.0
        self._bms_due_s = self._rested_s = 0.0
        self.bms = soc_pct, self.battery.v_v, 0.0  # SoC, voltage and current, as last sampled

    def command(self, axis: str, value: float, revert_after_s: float = math.inf) -> None:
        """One write. The protection judges it on arrival, with what the other axis holds."""
        self._revert_at_s[axis] = self.time_s + revert_after_s
        if value != self.set_point[axis]:  # or it has been judged at these voltages already
            self.set_point[axis] = value
            self._protect()

    def reverts_in_s(self, axis: str) -> float:
        return self._revert_at_s[axis] - self.time_s

    def advance(self, dt_s: float, grid_pu: float = 1.0, rise_pu: float = 0.0) -> None:
        """`rise_pu` is what the whole plant adds to the voltage of a weak grid."""
        steps = math.ceil(dt_s / MAX_STEP_S - 1e-9) or 1
        step_s = dt_s / steps
        self._ride_through.advance(self.time_s, dt_s, grid_pu, self.model_errors.rides_through_s)
        while steps:
            taken = min(steps, _SETTLED_STEPS) if steps > 1 and self._stays_for(dt_s) else 1
            self._step(taken * step_s, grid_pu + rise_pu)
            steps -= taken
        if self.time_s >= self._bms_due_s - 1e-9:
            self._bms_due_s = self.time_s + self.model_errors.bms_refresh_s
            self.bms = self.battery.soc_pct, self.battery.v_v, self.battery.i_a

    def _stays_for(self, span_s: float) -> bool:
        target = self.set_point
        gap_kva = abs(self.p_kw - target["p_kw"]) + abs(self.q_kvar - target["q_kvar"])
        return (
            gap_kva <= self._settled_kva and min(self._revert_at_s.values()) > self.time_s + span_s
        )

    def _step(self, dt_s: float, grid_pu: float) -> None:
        model_errors, target, fault = self.model_errors, self.set_point, self._ride_through
        self.time_s += dt_s
        for axis, revert_at_s in self._revert_at_s.items():
            if self.time_s >= revert_at_s:
                target[axis], self._revert_at_s[axis] = 0.0, math.inf
        p_before_kw = self.p_kw
        if self.running:
            p_kw, q_kvar = target["p_kw"], target["q_kvar"]
            if not (p_kw or q_kvar):
                self._rested_s = self.time_s
            elif self.time_s - self._rested_s < model_errors.wake_s:
                p_kw = q_kvar = 0.0
            elif (excess := math.hypot(p_kw, q_kvar) / model_errors.clamp_kva) > 1:
                p_kw, q_kvar = p_kw / excess, q_kvar / excess
            if fault.beyond_pu:
                q_kvar = fault.supporting(q_kvar, grid_pu)
                p_kw, q_kvar = fault.within_current(p_kw, q_kvar, grid_pu)
            self.p_kw = _lagged(self.p_kw, p_kw, dt_s, model_errors.p_lag_s)
            self.q_kvar = _lagged(self.q_kvar, q_kvar, dt_s, model_errors.q_lag_s)
            if abs(self.p_kw - p_before_kw) > (most_kw := model_errors.ramp_kw_per_s * dt_s):
                self.p_kw = p_before_kw + math.copysign(most_kw, self.p_kw - p_before_kw)
            if fault.beyond_pu:  # the current limit has no lag
                self.p_kw, self.q_kvar = fault.within_current(self.p_kw, self.q_kvar, grid_pu)
        else:
            self.p_kw = self.q_kvar = 0.0
        kwh = (p_before_kw + self.p_kw) / 2 * dt_s / 3600
        if kwh > 0:
            self.discharged_kwh += kwh
        else:
            self.charged_kwh -= kwh

        loss = 1 / self._efficiency if self.p_kw > 0 else self._efficiency
        self.battery.advance(dt_s, 1000 * self.p_kw * loss, model_errors.rs_factor)
        # v = grid + X Q / v, solved for v.
        grid_v = grid_pu * self._nominal_v
        square = grid_v * grid_v + 4000 * self._reactance_ohm * self.q_kvar
        self.v_ac_v = (grid_v + (math.sqrt(square) if square > 0 else 0.0)) / 2
        self._protect()

    def _protect(self) -> None:
        p_kw, q_kvar = self.set_point["p_kw"], self.set_point["q_kvar"]
        if not (p_kw or q_kvar) or not self.running:
            return
        v_dc_v = self.battery.v_v
        narrower_v, size = self.model_errors.dc_window_narrower_v, self.model_errors.curve_factor
        if (
            (p_kw > 0 and v_dc_v < self._dc_min_v + narrower_v)
            or (p_kw < 0 and v_dc_v > self._dc_max_v - narrower_v)
            or not (
                self._ride_through.active
                or self._protection.accepts(p_kw / size, q_kvar / size, v_dc_v, self.v_ac_v)
            )
        ):
            self.set_point.update(p_kw=0.0, q_kvar=0.0)
            self.zeroed += 1


def _lagged(value: float, target: float, dt_s: float, lag_s: float) -> float:
    gap = (value - target) * math.exp(-dt_s / lag_s) if lag_s and value != target else 0.0
    return target + gap if abs(gap) > 1e-9 else target
