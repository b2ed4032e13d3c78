"""The battery: E, Rs and three RC branches, all moving with SoC."""

import math

from bessd.config import unit
from bessd_sim.model.lookup import blend, bracket

SAME_SOC_PCT = 0.005  # the circuit is looked up again after this much, some millivolts of E


class BatteryPhysics:
    def __init__(self, settings: unit.Battery, soc_pct: float) -> None:
        self._socs_pct = [row.soc_pct for row in settings.model]
        self._circuits = [(row.e_v, row.rs_ohm, *row.r_ohm, *row.c_f) for row in settings.model]
        self._currents_a = [row.current_a for row in settings.capacity]
        self._capacities_ah = [row.ah for row in settings.capacity]
        self._branches_v = (0.0, 0.0, 0.0)
        self.soc_pct = soc_pct
        self.i_a = 0.0
        self._look_up(soc_pct)
        self.v_v = self._circuit[0]

    def advance(self, dt_s: float, p_dc_w: float, rs_factor: float) -> None:
        """Draw this power at the end of the step; the current goes there in a straight line."""
        end_pct = self.soc_pct - self.i_a * dt_s / 36 / self._capacities_ah[0]
        if abs(end_pct - self._looked_up_pct) > SAME_SOC_PCT:
            self._look_up(end_pct)
        e_v, rs, r1, r2, r3, c1, c2, c3 = self._circuit
        v1, v2, v3 = self._branches_v
        # Each branch goes this share of the way to r times the mean current, so that half of the
        # new current's effect on it acts as more resistance.
        a1 = -math.expm1(-dt_s / (r1 * c1)) if r1 else 0.0
        a2 = -math.expm1(-dt_s / (r2 * c2)) if r2 else 0.0
        a3 = -math.expm1(-dt_s / (r3 * c3)) if r3 else 0.0
        v1, v2, v3 = v1 - a1 * v1, v2 - a2 * v2, v3 - a3 * v3
        half_ohm, rs = (a1 * r1 + a2 * r2 + a3 * r3) / 2, rs * rs_factor
        source_v, r_ohm = e_v - v1 - v2 - v3 - half_ohm * self.i_a, rs + half_ohm
        square = source_v * source_v - 4 * r_ohm * p_dc_w
        i_a = (source_v - (math.sqrt(square) if square > 0 else 0.0)) / (2 * r_ohm)
        mean_a = (self.i_a + i_a) / 2
        v1, v2, v3 = v1 + a1 * r1 * mean_a, v2 + a2 * r2 * mean_a, v3 + a3 * r3 * mean_a
        low, high, weight = bracket(self._currents_a, abs(mean_a))
        capacity_ah = (1 - weight) * self._capacities_ah[low] + weight * self._capacities_ah[high]
        self.soc_pct -= 100 * mean_a * dt_s / 3600 / capacity_ah
        self._branches_v = v1, v2, v3
        self.i_a, self.v_v = i_a, e_v - v1 - v2 - v3 - rs * i_a

    def _look_up(self, soc_pct: float) -> None:
        self._circuit = blend(self._socs_pct, self._circuits, soc_pct)
        self._looked_up_pct = soc_pct
