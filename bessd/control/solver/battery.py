"""The three-time-constant battery model: E in series with Rs and three RC branches."""

import math
from bisect import bisect_right
from itertools import pairwise
from typing import NamedTuple

from bessd.config.unit import Battery

Branches = tuple[float, float, float]
AT_REST: Branches = 0.0, 0.0, 0.0


class Circuit(NamedTuple):
    e_v: float
    rs_ohm: float
    r_ohm: Branches
    decay: Branches  # what is left of each branch's voltage after the time asked for


class DcBus(NamedTuple):
    """The battery over the coming period, as a source U behind a resistance R."""

    u_v: float
    r_ohm: float
    efficiency: float

    def voltage_v(self, p_kw: float) -> float:
        """The bus voltage while the converter delivers this AC power."""
        p_dc_w = 1000 * (p_kw / self.efficiency if p_kw > 0 else p_kw * self.efficiency)
        square = self.u_v * self.u_v - 4 * self.r_ohm * p_dc_w
        return (self.u_v + math.sqrt(square)) / 2 if square > 0 else self.u_v / 2

    def power_kw(self, i_a: float) -> float:
        """The AC power that draws this current."""
        p_dc_kw = (self.u_v - self.r_ohm * i_a) * i_a / 1000
        return p_dc_kw * self.efficiency if i_a > 0 else p_dc_kw / self.efficiency


class BatteryModel:
    """The site file's tables, interpolated, and held at their first and last rows."""

    def __init__(self, battery: Battery) -> None:
        self._soc_axis_pct = [row.soc_pct for row in battery.model]
        rows = [(row.e_v, row.rs_ohm, *row.r_ohm, *row.c_f) for row in battery.model]
        self._rows = [
            (low, [b - a for a, b in zip(low, high, strict=True)])
            for low, high in pairwise([*rows, rows[-1]])
        ]
        self._current_axis_a = [row.current_a for row in battery.capacity]
        self._capacity_ah = [row.ah for row in (*battery.capacity, battery.capacity[-1])]

    def circuit(self, soc_pct: float, dt_s: float) -> Circuit:
        index, x = _locate(self._soc_axis_pct, soc_pct)
        # Spelt out, as this runs every cycle: each value, and its rise to the next row.
        (e, rs, r1, r2, r3, c1, c2, c3), (de, drs, dr1, dr2, dr3, dc1, dc2, dc3) = self._rows[index]
        r1, r2, r3 = r1 + dr1 * x, r2 + dr2 * x, r3 + dr3 * x
        decay = (
            math.exp(-dt_s / r1 / (c1 + dc1 * x)) if r1 else 0.0,
            math.exp(-dt_s / r2 / (c2 + dc2 * x)) if r2 else 0.0,
            math.exp(-dt_s / r3 / (c3 + dc3 * x)) if r3 else 0.0,
        )
        return Circuit(e + de * x, rs + drs * x, (r1, r2, r3), decay)

    def amp_seconds_per_pct(self, i_a: float) -> float:
        index, share = _locate(self._current_axis_a, abs(i_a))
        low_ah, high_ah = self._capacity_ah[index], self._capacity_ah[index + 1]
        return 36 * (low_ah + (high_ah - low_ah) * share)


def dc_bus(
    circuit: Circuit,
    efficiency: float,
    v_dc_v: float,
    i_a: float = 0.0,
    branches_v: Branches = AT_REST,
    rs_ratio: float = 1.0,
) -> DcBus:
    """Anchor the source on the measurement, which keeps an error in E out of the prediction."""
    r1, r2, r3 = circuit.r_ohm
    a1, a2, a3 = circuit.decay
    v1, v2, v3 = branches_v
    rs_ohm = circuit.rs_ohm * rs_ratio
    u_v = v_dc_v + rs_ohm * i_a + (1 - a1) * v1 + (1 - a2) * v2 + (1 - a3) * v3
    return DcBus(u_v, rs_ohm + (1 - a1) * r1 + (1 - a2) * r2 + (1 - a3) * r3, efficiency)


def _locate(knots: list[float], value: float) -> tuple[int, float]:
    """The knot at or below the value, and the share of the way to the next; ends are held."""
    index = bisect_right(knots, value) - 1
    if index < 0:
        return 0, 0.0
    if index == len(knots) - 1:
        return index, 0.0
    return index, (value - knots[index]) / (knots[index + 1] - knots[index])
