"""The converter's own idea of which set-points it can follow."""

import math

from bessd.config.curves import Capability, Curve
from bessd_sim.model.lookup import bracket

_TOLERANCE_KVA = 1e-6
_NO_LIMIT = 1e15
# For each of `_numbers`, which end is the tighter. A parabola's slope depends on the sign of P.
_TIGHT_DISCHARGING = max, min, min, max, min, min, min, min, max, max, max
_TIGHT_CHARGING = max, min, min, max, min, min, max, min, max, min, max


def _numbers(curve: Curve) -> tuple[float, ...]:
    return (
        curve.p_min_kw,
        curve.p_max_kw,
        curve.s_max_kva,
        -_NO_LIMIT if curve.q_min_kvar is None else curve.q_min_kvar,
        _NO_LIMIT if curve.q_max_kvar is None else curve.q_max_kvar,
        *(curve.q_upper or (_NO_LIMIT, 0, 0)),
        *(curve.q_lower or (-_NO_LIMIT, 0, 0)),
    )


class Protection:
    def __init__(self, capability: Capability) -> None:
        self._scale = capability.scale
        self._dc_v, self._ac_v = capability.v_dc_axis_v, capability.v_ac_axis_v
        by_voltage = {(curve.v_dc_v, curve.v_ac_v): _numbers(curve) for curve in capability.curves}
        self._grid = [[by_voltage[dc, ac] for ac in self._ac_v] for dc in self._dc_v]
        # What fits the tightest of every number fits any blend, which spares most look-ups.
        columns = list(zip(*by_voltage.values(), strict=True))
        self._tightest = [
            [tight(column) for tight, column in zip(picks, columns, strict=True)]
            for picks in (_TIGHT_CHARGING, _TIGHT_DISCHARGING)
        ]

    def accepts(self, p_kw: float, q_kvar: float, v_dc_v: float, v_ac_v: float) -> bool:
        if len(self._ac_v) > 1 and not self._ac_v[0] <= v_ac_v <= self._ac_v[-1]:
            return False
        p, q = p_kw / self._scale, q_kvar / self._scale
        tightest = self._tightest[1 if p > 0 else 0]
        return _fits(tightest, p, q) or _fits(self._blend(v_dc_v, v_ac_v), p, q)

    def _blend(self, v_dc_v: float, v_ac_v: float) -> list[float]:
        i0, i1, x = bracket(self._dc_v, v_dc_v)
        j0, j1, y = bracket(self._ac_v, v_ac_v)
        low, high = self._grid[i0], self._grid[i1]
        w00, w01, w10, w11 = (1 - x) * (1 - y), (1 - x) * y, x * (1 - y), x * y
        return [
            a if a == b == c == d else w00 * a + w01 * b + w10 * c + w11 * d
            for a, b, c, d in zip(low[j0], low[j1], high[j0], high[j1], strict=True)
        ]


def _fits(numbers: list[float], p: float, q: float) -> bool:
    p_min, p_max, s_max, q_min, q_max, u0, u1, u2, l0, l1, l2 = numbers
    return (
        p_min - _TOLERANCE_KVA <= p <= p_max + _TOLERANCE_KVA
        and math.hypot(p, q) <= s_max + _TOLERANCE_KVA
        and q_min - _TOLERANCE_KVA <= q <= q_max + _TOLERANCE_KVA
        and l0 + l1 * p + l2 * p * p - _TOLERANCE_KVA
        <= q
        <= u0 + u1 * p + u2 * p * p + _TOLERANCE_KVA
    )
