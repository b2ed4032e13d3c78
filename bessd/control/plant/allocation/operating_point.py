"""The few numbers of a unit's present conditions that its outline depends on."""

import math
from collections.abc import Sequence

from bessd.control.readings import Point
from bessd.control.solver.feasible import FeasibleSet
from bessd.control.unit.availability import UnitAvailability

INWARD = 1 - 2e-5  # so that what is left of the voltages' error seldom troubles the guard


def operating_points(units: Sequence[UnitAvailability], toward: Point) -> tuple[float, ...]:
    """Those of one unit after another. Only signs count in `toward`."""
    p_sign, q_sign = math.copysign(1, toward.p_kw), math.copysign(1, toward.q_kvar)
    numbers: list[float] = []
    for unit in units:
        numbers += _of_unit(unit, p_sign, q_sign)
    return tuple(numbers)


def _of_unit(unit: UnitAvailability, p_sign: float, q_sign: float) -> tuple[float, ...]:
    rules, now = unit.solver.rules, unit.now
    far_kva = rules.capability.largest_kva
    far = Point(p_sign * far_kva * bool(unit.step.p_kw), q_sign * far_kva * bool(unit.step.q_kvar))
    region = FeasibleSet(rules, now, far)
    known_v = (now.v_dc_v, *now.uncertainty.other_v_dc_v)
    v_per_kvar = now.v_ac_v and 1000 * (rules.reactance_ohm + now.grid_ohm) / now.v_ac_v
    return (
        abs(region.corner.p_kw),
        abs(region.corner.q_kvar),
        region.share * INWARD,
        now.bus.u_v,
        4000 * now.bus.r_ohm * p_sign / now.bus.efficiency**p_sign,
        min(known_v),
        max(known_v),
        now.v_ac_v,
        now.v_ac_v - v_per_kvar * now.q_kvar,
        v_per_kvar * q_sign,
    )
