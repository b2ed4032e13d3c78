"""The power that one simulated unit can give, and for how long."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bessd.config.unit import Unit
from bessd_sim.model import ModelErrors
from bessd_sim.model.battery import BatteryPhysics
from bessd_sim.model.protection import Protection
from bessd_sim.prequalify.judges.criteria import Reach
from bessd_sim.prequalify.judges.signals import Floats

STEPS = 1000  # from full to empty
TRIED_SHARES = (1, 0.97, 0.9, 0.8, 0.6, 0.35, 0.1, 0.001)  # of the greatest power


class EnduranceCurve(NamedTuple):
    """How long each power lasts, from the greatest power down."""

    minutes: Floats
    p_kw: Floats
    limits: list[tuple[float, str]]  # at the powers that were tried, with their minutes

    def power_kw(self, minutes: float) -> float:
        return float(np.interp(minutes, self.minutes, self.p_kw, right=0.0))

    def limit(self, minutes: float) -> str:
        return min(self.limits, key=lambda tried: abs(tried[0] - minutes))[1]


class UnitEnergy:
    def __init__(self, unit: Unit, model_errors: ModelErrors, margin_pct: float) -> None:
        self._unit, self._model_errors = unit, model_errors
        self._protection = Protection(unit.converter.capability)
        margin, window = margin_pct / 100, unit.converter.dc_voltage_v
        inset_v = max(margin * (window.max - window.min), model_errors.dc_window_narrower_v)
        self._window_v = window.min + inset_v, window.max - inset_v
        self._curve_share = min(1 - margin, model_errors.curve_factor)
        self._max_current_a = (1 - margin) * unit.battery.max_current_a
        self.endurance = lru_cache(256)(self._endurance)

    @staticmethod
    def of(unit: Unit, model_errors: ModelErrors, margin_pct: float) -> "UnitEnergy":
        """Units that differ only in their names and links get the same one."""
        unlinked = {"modbus": None, "profile": None}
        parts = {k: getattr(unit, k).model_copy(update=unlinked) for k in ("converter", "battery")}
        return _shared(unit.model_copy(update={"name": "", **parts}), model_errors, margin_pct)

    def power_kw(self, soc_pct: float, way: int) -> Reach:
        def limit_at(p_kw: float) -> str:
            return self._draw(BatteryPhysics(self._unit.battery, soc_pct), way * p_kw, 0.0)

        capability = self._unit.converter.capability
        beyond_kw = 1.01 * capability.scale * max(curve.s_max_kva for curve in capability.curves)
        held_kw, refused_kw = edge(lambda p_kw: not limit_at(p_kw), 0.0, beyond_kw)
        return Reach(held_kw, limit_at(refused_kw))

    def lasts_min(self, soc_pct: float, p_kw: float) -> Reach:
        battery = BatteryPhysics(self._unit.battery, soc_pct)
        whole_kwh = self._unit.battery.capacity[0].ah * battery.v_v / 1000
        dt_s, steps = 3600 * whole_kwh / abs(p_kw) / STEPS, 0
        if not (limit := self._draw(battery, p_kw, 0.0)):
            while not (limit := self._draw(battery, p_kw, dt_s)):
                steps += 1
        return Reach(steps * dt_s / 60, limit)

    def power_for(self, soc_pct: float, way: int, minutes: float) -> Reach:
        """The most power that lasts so long, and the limit that sets it."""
        curve = self.endurance(soc_pct, way)
        if curve.minutes[0] >= minutes:
            return self.power_kw(soc_pct, way)
        return Reach(curve.power_kw(minutes), curve.limit(minutes))

    def _endurance(self, soc_pct: float, way: int) -> EnduranceCurve:
        if not (most_kw := self.power_kw(soc_pct, way).value):
            return EnduranceCurve(np.zeros(1), np.zeros(1), [self.power_kw(soc_pct, way)])
        tried_kw = most_kw * np.array(TRIED_SHARES)
        tried = [self.lasts_min(soc_pct, way * p_kw) for p_kw in tried_kw.tolist()]
        # The energy changes little from one power to the next, so it is what is interpolated.
        energies = tried_kw * [minutes for minutes, _ in tried]
        p_kw = np.geomspace(tried_kw[0], tried_kw[-1], 2000)
        minutes = np.interp(-p_kw, -tried_kw, energies) / p_kw
        return EnduranceCurve(np.maximum.accumulate(minutes), p_kw, list(tried))

    def _draw(self, battery: BatteryPhysics, p_kw: float, dt_s: float) -> str:
        """Run at this AC power, and name the limit that is then broken, if one is."""
        converter, soc_pct = self._unit.converter, self._unit.battery.soc_pct
        loss = converter.efficiency ** -math.copysign(1, p_kw)
        battery.advance(dt_s, 1000 * p_kw * loss, self._model_errors.rs_factor)
        if battery.soc_pct <= soc_pct.min if p_kw > 0 else battery.soc_pct >= soc_pct.max:
            return "soc"
        if battery.v_v < self._window_v[0] if p_kw > 0 else battery.v_v > self._window_v[1]:
            return "dc_voltage"
        if abs(battery.i_a) > self._max_current_a:
            return "current"
        point = p_kw / self._curve_share, 0.0
        accepted = self._protection.accepts(*point, battery.v_v, converter.nominal_voltage_v)
        return "" if accepted else "curve"


_shared = lru_cache(256)(UnitEnergy)


def edge(
    holds: Callable[[float], bool], inside: float, outside: float, halvings: int = 14
) -> tuple[float, float]:
    for _ in range(halvings):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if holds(middle) else (inside, middle)
    return inside, outside
