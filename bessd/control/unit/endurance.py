"""How long a steady power stays feasible, on the battery model.

On many plants the DC window ends it long before the SoC does, since the RC branches sag. So the
model is run forward, in a few long steps, until one of the feasible set's limits is met.
"""

import math
from typing import NamedTuple

from bessd.config.unit import Unit
from bessd.control.solver.battery import AT_REST, Branches
from bessd.control.solver.capability import reach_kva
from bessd.control.solver.feasible import Conditions, UnitLimits
from bessd.control.unit.drift import GROWTH, IGNORED
from bessd.control.unit.estimator import DC_STEP_SHARE

STEP_PCT = 5.0  # of SoC
FIRST_STEP_SHARE = 1 / 16  # the fast branches sag early on
HALVINGS = 3  # of the step in which a limit is met, before the time is interpolated
USUAL_AC_PU = (0.95, 1.05)


class Endurance(NamedTuple):
    """NaN where it is not known, or nothing is asked in that direction."""

    discharge_s: float = math.nan
    charge_s: float = math.nan

    @property
    def known(self) -> bool:
        return not (math.isnan(self.discharge_s) and math.isnan(self.charge_s))


UNKNOWN = Endurance()


class Leg(NamedTuple):
    p_kw: float
    until_s: float


Load = tuple[Leg, ...]  # all of one sign, and the last without end

# The SoC, the current, the three branches' voltages, and the margin left to each limit.
_State = tuple[float, float, float, float, float, tuple[float, ...]]


def lasts_s(
    rules: UnitLimits,
    now: Conditions,
    load: Load,
    branches_v: Branches = AT_REST,
    rs_ratio: float = 1.0,
) -> float:
    """With Q at zero, and the AC voltage and the BMS's limits as they are now."""
    model, curve_at = rules.battery, rules.capability.at
    if load[0].p_kw > 0:
        sign, blocked, bms_a, loss = (
            1,
            now.allowed.empty,
            now.allowed.discharge_limit_a,
            1 / rules.efficiency,
        )
        end_pct, end_v = rules.soc_pct.min, max(rules.dc_window_v[0], now.derated.dc_min_v)
    else:
        sign, blocked, bms_a, loss = (
            -1,
            now.allowed.full,
            now.allowed.charge_limit_a,
            rules.efficiency,
        )
        end_pct, end_v = rules.soc_pct.max, min(rules.dc_window_v[1], now.derated.dc_max_v)
    if blocked or not load[0].p_kw or not rules.capability.covers(now.v_ac_v):
        return 0.0
    most_a = rules.share * min(rules.max_current_a, bms_a)
    curve_share, v_ac_v = min(rules.share, now.derated.curve_share), now.v_ac_v
    # As in the feasible set, the model is anchored on the measured voltage.
    here = model.circuit(now.soc_pct, 0.0)
    error_v = now.v_dc_v + rs_ratio * here.rs_ohm * now.i_dc_a + sum(branches_v) - here.e_v

    def after(state: _State, p_kw: float, dt_s: float, as_per_pct: float) -> _State:
        soc_pct, i_a, v1, v2, v3, _ = state
        used_pct = i_a * dt_s / as_per_pct
        midway = model.circuit(soc_pct - used_pct / 2, dt_s)
        there = model.circuit(soc_pct - used_pct, 0.0)
        r1, r2, r3 = midway.r_ohm
        a1, a2, a3 = midway.decay
        r1, r2, r3 = r1 * (1 - a1), r2 * (1 - a2), r3 * (1 - a3)
        v1, v2, v3 = a1 * v1, a2 * v2, a3 * v3
        # The branches are driven by the mean of the currents at the step's two ends.
        half_ohm, p_dc_w = (r1 + r2 + r3) / 2, 1000 * p_kw * loss
        u_v = there.e_v + error_v - v1 - v2 - v3 - half_ohm * i_a
        square = u_v * u_v - 4 * (rs_ratio * there.rs_ohm + half_ohm) * p_dc_w
        v_v = (u_v + math.sqrt(square)) / 2 if square > 0 < u_v else max(u_v / 2, 1e-3)
        next_a = p_dc_w / v_v
        mean_a = (i_a + next_a) / 2
        soc_pct -= mean_a * dt_s / as_per_pct
        margins = (
            sign * (soc_pct - end_pct),
            sign * (v_v - end_v),
            most_a - sign * next_a,
            curve_share * reach_kva(curve_at(v_v, v_ac_v), sign, 0.0) - sign * p_kw + 1e-9,
            square,  # past zero, more current gives less power
        )
        return soc_pct, next_a, v1 + r1 * mean_a, v2 + r2 * mean_a, v3 + r3 * mean_a, margins

    v1, v2, v3 = branches_v
    state: _State = now.soc_pct, 0.0, v1, v2, v3, ()
    t_s, share = 0.0, FIRST_STEP_SHARE
    for p_kw, until_s in load:
        state = after(state, p_kw, 0.0, 1.0)
        if not min(state[-1]) >= 0:
            break
        while t_s < until_s:
            as_per_pct = model.amp_seconds_per_pct(state[1])
            dt_s = min(share * STEP_PCT * as_per_pct / abs(state[1]), until_s - t_s + 1e-9)
            beyond = after(state, p_kw, dt_s, as_per_pct)
            if min(beyond[-1]) >= 0:
                state, t_s, share = beyond, t_s + dt_s, min(4 * share, 1.0)
                continue
            for _ in range(HALVINGS):
                dt_s /= 2
                middle = after(state, p_kw, dt_s, as_per_pct)
                if min(middle[-1]) >= 0:
                    state, t_s = middle, t_s + dt_s
                else:
                    beyond = middle
            pairs = zip(state[-1], beyond[-1], strict=True)
            t_s += dt_s * min((a / (a - b) for a, b in pairs if b < 0), default=0.0)
            if beyond[-1][1] < 0:
                t_s -= _early_s(rules, (state[-1][1] - beyond[-1][1]) / dt_s)
            return max(t_s, 0.0)
    return t_s


def _early_s(rules: UnitLimits, v_per_s: float) -> float:
    """How long before the DC bound the drift starts to lower the power, with a prompt BMS."""
    low_v, high_v = rules.dc_window_v
    return max(GROWTH * rules.period_s - IGNORED * (high_v - low_v) / v_per_s, 0.0) / DC_STEP_SHARE


def rated_kw(unit: Unit, rules: UnitLimits, sign: int) -> float:
    """The rating, or less if the curves or the current limit cannot always carry it."""
    low_v, high_v = rules.dc_window_v
    curves = [
        rules.capability.at(min(max(v_dc_v, low_v), high_v), pu * unit.converter.nominal_voltage_v)
        for v_dc_v in rules.capability.v_dc_axis_v
        for pu in USUAL_AC_PU
    ]
    curve_kw = rules.share * min(reach_kva(curve, sign, 0.0) for curve in curves)
    i_a = rules.share * rules.max_current_a
    least_v = max(low_v, min(row.e_v - row.rs_ohm * i_a for row in unit.battery.model))
    return sign * min(rules.rating_kva, curve_kw, rules.efficiency * least_v * i_a / 1000)
