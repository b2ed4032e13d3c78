"""From a request to a set-point: the four priorities, and the chain of methods behind them."""

import math
from enum import StrEnum
from typing import NamedTuple, Protocol

from bessd.config.site import Site
from bessd.control import guard, search
from bessd.control.feasible import Conditions, FeasibleSet, Limit, Rules
from bessd.control.optimizer import NoAnswer, Optimizer
from bessd.control.readings import ZERO, Point
from bessd.control.table import Table

WATT = Point(0.001, 0.001)


class Fallback(StrEnum):
    OPTIMIZER = "optimizer"
    BISECTION = "bisection"


class Solution(NamedTuple):
    point: Point
    limit: Limit
    fallbacks: tuple[Fallback, ...] = ()


class Method(Protocol):
    def nearest(self, region: FeasibleSet) -> Point: ...

    def furthest(self, region: FeasibleSet, start: Point, end: Point) -> Point: ...


class Bisection:
    """The last resort: toward zero until the point is feasible."""

    def nearest(self, region: FeasibleSet) -> Point:
        return search.bisect(region, ZERO, _within_reach(region, region.corner))

    def furthest(self, region: FeasibleSet, start: Point, end: Point) -> Point:
        return search.bisect(region, start, end)


class Solver:
    def __init__(self, site: Site) -> None:
        self.rules = Rules(site)
        self._priority = site.control.priority
        methods: list[Method] = [Optimizer(), Bisection()]
        if site.control.method == "table":
            methods.insert(0, Table(self.rules.capability, site.control.table_step_deg))
        self.methods = methods

    def solve(self, request: Point, now: Conditions, step: Point = WATT) -> Solution:
        """`step` is the resolution of the converter's set-point registers."""
        region = FeasibleSet(self.rules, now, request)
        if region.contains(request) and (point := guard.admit(region, request, step)):
            return Solution(point, Limit.NONE)
        chain = tuple(Fallback)[len(Fallback) + 1 - len(self.methods) :]
        for failures, method in enumerate(self.methods):
            try:
                point = guard.admit(region, self._choose(method, region), step)
            except (NoAnswer, ArithmeticError, ValueError):
                continue
            if point:
                near_kva = 4 * step.p_kw + 1e-4 * self.rules.rating_kva
                return Solution(point, region.binding_limit(point, near_kva), chain[:failures])
        return Solution(ZERO, region.binding_limit(ZERO, 0.0), chain)

    def _choose(self, method: Method, region: FeasibleSet) -> Point:
        def toward(start: Point, end: Point) -> Point:
            end = _within_reach(region, end, start)
            if region.contains(end):
                return end
            if start != ZERO:
                start, end = search.last_crossing(region, start, end)
            return method.furthest(region, start, end)

        request, corner = region.request, region.corner
        match self._priority:
            case "radial":
                share = min((c / r for c, r in zip(corner, request, strict=True) if r), default=0)
                p_kw = math.copysign(min(abs(request.p_kw * share), abs(corner.p_kw)), corner.p_kw)
                q_kvar = min(abs(request.q_kvar * share), abs(corner.q_kvar))
                return toward(ZERO, Point(p_kw, math.copysign(q_kvar, corner.q_kvar)))
            # The first axis is settled to the watt, not to the register's step: the room that
            # a coarser step leaves on the second axis would come and go from cycle to cycle.
            case "active":
                p_kw = guard.encoded(toward(ZERO, Point(corner.p_kw, 0.0)).p_kw, WATT.p_kw)
                return toward(Point(p_kw, 0.0), Point(p_kw, corner.q_kvar))
            case "reactive":
                q_kvar = guard.encoded(toward(ZERO, Point(0.0, corner.q_kvar)).q_kvar, WATT.q_kvar)
                return toward(Point(0.0, q_kvar), Point(corner.p_kw, q_kvar))
            case "nearest":
                if corner.p_kw == 0 or corner.q_kvar == 0:
                    return toward(ZERO, corner)
                return corner if region.contains(corner) else method.nearest(region)


def _within_reach(region: FeasibleSet, end: Point, start: Point = ZERO) -> Point:
    """Cut a line short beyond the largest curve, so that a huge request costs no accuracy."""
    length_kva, enough_kva = math.dist(start, end), 1.01 * region.rules.capability.largest_kva
    return end if length_kva <= enough_kva else search.between(start, end, enough_kva / length_kva)
