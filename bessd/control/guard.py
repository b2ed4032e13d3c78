"""The last check before a write: the value as the registers will hold it must be feasible."""

import math

from bessd.control.feasible import FeasibleSet
from bessd.control.readings import Point


def encoded(value: float, step: float) -> float:
    """Round toward zero to a whole number of register steps."""
    if not step:
        return 0.0
    # 0.3 / 0.1 is a hair under 3, and must stay three steps.
    whole = round(math.floor(abs(value) / step + 1e-6) * step, 12)
    return math.copysign(min(whole, abs(value)), value) + 0.0


def admit(region: FeasibleSet, point: Point, step: Point) -> Point | None:
    """The point as it will be written, or None if that is not feasible."""
    if not (math.isfinite(point.p_kw) and math.isfinite(point.q_kvar)):
        return None
    # Beside a sloping limit, rounding one axis down can leave the other a step too high.
    for p_steps, q_steps in ((0, 0), (0, 1), (1, 0), (0, 3), (3, 0), (3, 3)):
        candidate = Point(
            encoded(_lowered(point.p_kw, p_steps * step.p_kw), step.p_kw),
            encoded(_lowered(point.q_kvar, q_steps * step.q_kvar), step.q_kvar),
        )
        if region.contains(candidate):
            return candidate
    return None


def _lowered(value: float, by: float) -> float:
    return math.copysign(max(abs(value) - by, 0.0), value)
