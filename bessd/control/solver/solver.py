"""From a request to a set-point: the four priorities, and the chain of methods behind them."""

from contextlib import suppress
from enum import StrEnum
from typing import NamedTuple, Protocol

from bessd.config.site import Control
from bessd.config.unit import Unit
from bessd.control.readings import ZERO, Point
from bessd.control.solver import guard, search
from bessd.control.solver.feasible import Conditions, FeasibleSet, Limit, UnitLimits
from bessd.control.solver.optimizer import NoAnswer, Optimizer, scipy_optimize
from bessd.control.solver.table import table_for

WATT = Point(0.001, 0.001)


class Fallback(StrEnum):
    OPTIMIZER = "optimizer"
    BISECTION = "bisection"


class Solution(NamedTuple):
    point: Point
    limit: Limit
    fallbacks: tuple[Fallback, ...] = ()


NOTHING = Solution(ZERO, Limit.NONE)


class Method(Protocol):
    def nearest(self, region: FeasibleSet) -> Point: ...

    def improve(self, region: FeasibleSet, start: Point) -> Point: ...

    def furthest(self, region: FeasibleSet, start: Point, end: Point) -> Point: ...


class Bisection:
    """The last resort: toward zero until the point is feasible."""

    def nearest(self, region: FeasibleSet) -> Point:
        return self.improve(region, region.corner)

    def improve(self, region: FeasibleSet, start: Point) -> Point:
        return self.furthest(region, ZERO, start)

    def furthest(self, region: FeasibleSet, start: Point, end: Point) -> Point:
        return search.bisect(region, start, search.within_reach(region, start, end))


class Solver:
    def __init__(self, unit: Unit, control: Control) -> None:
        self.rules = UnitLimits(unit, control)
        self.priority = control.priority
        methods: list[Method] = [Optimizer(), Bisection()]
        if control.method == "table":
            methods.insert(0, table_for(unit.converter.capability, control.table_step_deg))
        else:
            scipy_optimize()  # now, and not in the middle of a cycle
        self.methods = methods
        self._fallbacks = tuple(Fallback)[1 - len(methods) :]

    def solve(
        self, request: Point, now: Conditions, step: Point = WATT, priority: str | None = None
    ) -> Solution:
        """`step` is the resolution of the converter's set-point registers."""
        region = FeasibleSet(self.rules, now, request)
        if region.contains(request) and (point := guard.admit(region, request, step)):
            return Solution(point, Limit.NONE)
        near_kva = 4 * step.p_kw + 1e-4 * self.rules.rating_kva
        for failures, method in enumerate(self.methods):
            try:
                point = guard.admit(
                    region, PRIORITIES[priority or self.priority](method, region), step
                )
            except (NoAnswer, ArithmeticError, ValueError):
                continue
            if point:
                limit = region.binding_limit(point, near_kva)
                return Solution(point, limit, self._fallbacks[:failures])
        return Solution(ZERO, region.binding_limit(ZERO, 0.0), self._fallbacks)


def _nearest(method: Method, region: FeasibleSet) -> Point:
    corner = region.corner
    if corner.p_kw == 0 or corner.q_kvar == 0:
        return _toward(method, region, ZERO, corner)
    if region.contains(corner):
        return corner
    best = method.nearest(region)
    # Where the DC voltage passes one of the curves', h bends and may have a second optimum.
    for low_kw, high_kw in region.stretches_kw():
        if not low_kw <= best.p_kw <= high_kw:
            with suppress(NoAnswer):  # the answer in hand beats any fallback's
                other = method.improve(region, Point((low_kw + high_kw) / 2, best.q_kvar))
                best = min(best, other, key=region.request.distance_kva)
    return best


def _radial(method: Method, region: FeasibleSet) -> Point:
    (p0_kw, q0_kvar), (p_kw, q_kvar) = region.request, region.corner
    # Where the box cuts one axis short, the other gives up the same share.
    p_share, q_share = p_kw / p0_kw if p0_kw else 1.0, q_kvar / q0_kvar if q0_kvar else 1.0
    if p_share < q_share:
        q_kvar *= p_share / q_share
    elif q_share < p_share:
        p_kw *= q_share / p_share
    return _toward(method, region, ZERO, Point(p_kw, q_kvar))


# The first axis is settled to the watt, not to the register's step: the margin that a coarser step
# leaves on the second axis would come and go from cycle to cycle.
def _active(method: Method, region: FeasibleSet) -> Point:
    first = _toward(method, region, ZERO, Point(region.corner.p_kw, 0.0))
    p_kw = guard.encoded(first.p_kw, WATT.p_kw)
    return _toward(method, region, Point(p_kw, 0.0), Point(p_kw, region.corner.q_kvar))


def _reactive(method: Method, region: FeasibleSet) -> Point:
    first = _toward(method, region, ZERO, Point(0.0, region.corner.q_kvar))
    q_kvar = guard.encoded(first.q_kvar, WATT.q_kvar)
    return _toward(method, region, Point(0.0, q_kvar), Point(region.corner.p_kw, q_kvar))


PRIORITIES = {"nearest": _nearest, "radial": _radial, "active": _active, "reactive": _reactive}


def _toward(method: Method, region: FeasibleSet, start: Point, end: Point) -> Point:
    if region.contains(end):
        return end
    if start != ZERO:
        start, end = search.last_crossing(region, start, search.within_reach(region, start, end))
    return method.furthest(region, start, end)
