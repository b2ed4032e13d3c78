"""A unit as a store: the energy that it can still move, and the power at which it can move it."""

from itertools import accumulate, pairwise

from bessd.config.unit import Unit
from bessd.control.solver.battery import BatteryModel
from bessd.control.solver.capability import CapabilityCurves, reach_kva

PARTS = 16  # of the SoC window
LEAST_KW = 1e-3


class EnergyTable:
    """One direction, at the AC side, tabulated from the end of the SoC window that it runs to.

    It goes by the model's voltage and the nominal AC voltage. Measured ones move with the unit's
    share, and their noise would come back as noise in the shares.
    """

    def __init__(
        self, unit: Unit, curves: CapabilityCurves, model: BatteryModel, sign: int
    ) -> None:
        converter, window = unit.converter, unit.battery.soc_pct
        self._end_pct = window.min if sign > 0 else window.max
        self._step_pct = sign * (window.max - window.min) / PARTS
        circuits = [model.circuit(self._end_pct + k * self._step_pct, 0) for k in range(PARTS + 1)]
        curve_kw = [
            reach_kva(curves.at(circuit.e_v, converter.nominal_voltage_v), sign, 0.0)
            for circuit in circuits
        ]
        full_a = min(unit.battery.max_current_a, 1000 * max(curve_kw) / circuits[-1].e_v)
        kw_per_a = [
            max(e_v - sign * rs_ohm * full_a, e_v / 2) * converter.efficiency**sign / 1000
            for e_v, rs_ohm, _, _ in circuits
        ]
        amp_s = abs(self._step_pct) * model.amp_seconds_per_pct(full_a)
        kw_s = accumulate((amp_s * (a + b) / 2 for a, b in pairwise(kw_per_a)), initial=0.0)
        rows = list(zip(kw_s, curve_kw, kw_per_a, strict=True))
        self._rows = [
            (*low, *(b - a for a, b in zip(low, high, strict=True)))
            for low, high in pairwise([*rows, rows[-1]])
        ]

    def left(self, soc_pct: float, curve_share: float, most_a: float) -> tuple[float, float]:
        """The usable energy in kW s, and the greatest power in kW, which is never quite 0."""
        x = (soc_pct - self._end_pct) / self._step_pct
        x = 0.0 if x < 0 else PARTS if x > PARTS else x
        kw_s, curve_kw, kw_per_a, more_kw_s, more_kw, more_per_a = self._rows[index := int(x)]
        x -= index
        most_kw = (curve_kw + more_kw * x) * curve_share
        if (current_kw := (kw_per_a + more_per_a * x) * most_a) < most_kw:
            most_kw = current_kw
        return kw_s + more_kw_s * x, most_kw if most_kw > LEAST_KW else LEAST_KW
