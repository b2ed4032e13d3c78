"""What one unit can give. The plant, SCADA and the status all go by this one figure."""

import math
from typing import NamedTuple

from bessd.control.readings import Point
from bessd.control.solver import search
from bessd.control.solver.battery import AT_REST, Branches
from bessd.control.solver.feasible import Conditions, DcUncertainty, FeasibleSet, UnitLimits
from bessd.control.solver.solver import Solution, Solver


class PowerRange(NamedTuple):
    """The most active power each way, with no Q. Both are magnitudes."""

    discharge_kw: float
    charge_kw: float

    def toward(self, p_kw: float) -> float:
        return self.discharge_kw if p_kw > 0 else self.charge_kw


NO_POWER = PowerRange(0.0, 0.0)


class Cells(NamedTuple):
    """The battery's state beyond what its BMS reports."""

    branches_v: Branches = AT_REST
    rs_ratio: float = 1.0  # of the model's Rs


class UnitAvailability(NamedTuple):
    """All that the plant needs to know of a unit, to give it a share."""

    solver: Solver
    now: Conditions
    step: Point  # of its set-point registers; 0 for an axis that it lacks
    can_give: PowerRange
    cells: Cells = Cells()
    giving: Point | None = None  # its output while that stays short; NaN on an axis that follows
    holds: Solution | None = None  # a slow unit's set-point, until its next turn

    def left(self, discharging: bool) -> tuple[float, float]:
        """Its usable energy in kW s, and its greatest power in kW."""
        rules, now = self.solver.rules, self.now
        most_a = now.allowed.discharge_limit_a if discharging else now.allowed.charge_limit_a
        if not most_a < rules.max_current_a:
            most_a = rules.max_current_a
        return rules.stores[discharging].left(now.soc_pct, now.derated.curve_share, most_a)


def settled(now: Conditions) -> Conditions:
    """Without the caution that only shortens a unit's next step."""
    uncertainty = DcUncertainty(now.uncertainty.other_v_dc_v)
    return Conditions(
        now.bus,
        now.v_dc_v,
        now.v_ac_v,
        now.soc_pct,
        now.i_dc_a,
        now.q_kvar,
        uncertainty,
        now.allowed,
        now.derated,
        now.grid_ohm,
    )


def power_range(rules: UnitLimits, now: Conditions, giving: Point | None = None) -> PowerRange:
    given_kw, now = giving.p_kw if giving else math.nan, settled(now)
    return PowerRange(_most_kw(rules, now, 1.0, given_kw), _most_kw(rules, now, -1.0, given_kw))


def _most_kw(rules: UnitLimits, now: Conditions, sign: float, given_kw: float) -> float:
    region = FeasibleSet(rules, now, Point(sign * rules.capability.largest_kva, 0.0))
    most_kw = search.reach_kw(region, region.corner.p_kw)
    return min(most_kw, abs(given_kw)) if given_kw * sign >= 0 else most_kw


def at_rest(solver: Solver, now: Conditions, step: Point) -> UnitAvailability:
    """Of a unit with no history."""
    return UnitAvailability(solver, now, step, power_range(solver.rules, now))
