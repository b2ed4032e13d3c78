"""What a unit's devices say of it, which need not be so."""

import math
from collections import deque
from collections.abc import Mapping

from bessd_sim.model.unit import UnitModel

_READS = {
    "p_kw": "converter_power_reads",
    "v_ac_v": "converter_voltage_reads",
    "soc_pct": "bms_soc_reads",
    "v_dc_v": "bms_voltage_reads",
    "i_dc_a": "bms_current_reads",
    "charge_limit_a": "bms_limit_reads",
    "discharge_limit_a": "bms_limit_reads",
    "charge_limit_kw": "bms_limit_reads",
    "discharge_limit_kw": "bms_limit_reads",
}


class Reports:
    """`faults` are those in force on the unit, and are looked at afresh each time."""

    def __init__(self, unit: UnitModel, faults: Mapping[str, float]) -> None:
        self._unit, self._faults = unit, faults
        self._sample: dict[str, float] = {}
        self._sampled_s, self._soc_pct = -math.inf, math.nan
        self._held = {axis: deque([(-math.inf, 0.0)]) for axis in unit.set_point}

    def converter(self) -> dict[str, float]:
        unit = self._unit
        if unit.time_s - self._sampled_s >= self._faults.get("converter_refresh_s", 0.0) - 1e-9:
            self._sampled_s = unit.time_s
            self._sample = {"p_kw": unit.p_kw, "q_kvar": unit.q_kvar}
        return self._misread("converter", self._sample | {"v_ac_v": unit.v_ac_v})

    def bms(self) -> dict[str, float]:
        faults, (soc_pct, v_dc_v, i_dc_a) = self._faults, self._unit.bms
        if "bms_soc_stuck" not in faults or math.isnan(self._soc_pct):
            self._soc_pct = soc_pct + faults.get("bms_soc_higher", 0.0)
        if "bms_current_reversed" in faults:
            i_dc_a = -i_dc_a
        if wrap_a := faults.get("bms_current_wraps"):
            i_dc_a = (i_dc_a + wrap_a) % (2 * wrap_a) - wrap_a
        limit_a = faults.get("bms_current_limit", self._unit.settings.battery.max_current_a)
        limit_a = min(limit_a, 1000 * faults.get("bms_power_limit", math.inf) / v_dc_v)
        soc_pct, settings = min(max(self._soc_pct, 0.0), 100.0), self._unit.settings
        if not settings.battery.has_dc_side:
            most_kw = min(settings.converter.rating_kva, round(limit_a * v_dc_v / 1000, 3))
            published = {
                "soc_pct": soc_pct,
                "charge_limit_kw": most_kw if soc_pct < 100 else 0.0,
                "discharge_limit_kw": most_kw if soc_pct > 0 else 0.0,
            }
            return self._misread("bms", published)
        values = {
            "soc_pct": soc_pct,
            "v_dc_v": v_dc_v,
            "i_dc_a": i_dc_a,
            "charge_limit_a": limit_a,
            "discharge_limit_a": limit_a,
        }
        return self._misread("bms", values)

    def read_back(self, axis: str, held: float) -> float:
        """What a set-point's register shows, given what the converter holds now."""
        now_s, history = self._unit.time_s, self._held[axis]
        if held != history[-1][1]:
            history.append((now_s, held))
        shown_s = now_s - self._faults.get("converter_reads_back_late", 0.0) / 1000
        while len(history) > 1 and history[1][0] <= shown_s + 1e-9:
            history.popleft()
        return 0.0 if "converter_zeros" in self._faults else history[0][1]

    def _misread(self, device: str, values: dict[str, float]) -> dict[str, float]:
        if not (faults := self._faults):
            return values
        if f"{device}_zeros" in faults:
            return dict.fromkeys(values, 0.0)
        return {name: faults.get(_READS.get(name, ""), value) for name, value in values.items()}
