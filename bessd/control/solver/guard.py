"""The last check before a write: the value as the registers will hold it must be feasible."""

import math

from bessd.control.readings import Point
from bessd.control.solver.feasible import FeasibleSet


def encoded(value: float, step: float, steps_back: int = 0) -> float:
    """Round toward zero to a whole number of register steps."""
    if not (value and step):
        return 0.0
    # 0.3 / 0.1 is a hair under 3, and must stay three steps.
    size, per_unit = abs(value), 1 / step
    whole = (int(size * per_unit + 1e-6) - steps_back) / per_unit
    return math.copysign(whole if whole < size else size, value) if whole > 0 else 0.0


def admit(region: FeasibleSet, point: Point, step: Point) -> Point | None:
    """The point as it will be written, or None if that is not feasible."""
    p_kw, q_kvar = point.p_kw, point.q_kvar
    if not math.isfinite(p_kw + q_kvar):
        return None
    # Beside a sloping limit, rounding one axis down can leave the other a step too high.
    for p_back, q_back in ((0, 0), (0, 1), (1, 0), (0, 3), (3, 0), (3, 3)):
        candidate = Point(encoded(p_kw, step.p_kw, p_back), encoded(q_kvar, step.q_kvar, q_back))
        if region.contains(candidate):
            return candidate
    return None
