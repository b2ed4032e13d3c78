"""The feasible sets as polygons for the page to draw, from the controller's own outlines."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bessd.config.site import Site
from bessd.control.plant.allocation.outline import outlines
from bessd.control.plant.decision import Decision
from bessd.control.readings import Point
from bessd.control.solver import search
from bessd.control.solver.capability import CapabilityCurves, reach_kva
from bessd.control.solver.feasible import Limit
from bessd.control.solver.solver import Solver
from bessd.control.unit.availability import UnitAvailability, settled
from bessd.control.unit.supervisor import State
from bessd.monitoring.status import shapes

STEPS = 200  # in a sum of bare curves, voltages within one part in this many count as equal


class Bound(NamedTuple):
    """A limit on P (axis 0) or Q (axis 1) alone, on the positive (1) or negative (-1) side."""

    axis: int
    side: int
    at: float
    limit: Limit

    def excess(self, point: Point) -> float:
        return self.side * (point[self.axis] - self.at)


class Plane(NamedTuple):
    curve: list[Point]  # the bare capability curve, at the measured voltages
    feasible: list[Point]
    bounds: list[Bound]  # those that cut into the curve


NO_PLANE = Plane([], [], [])


class Planes:
    def __init__(self, site: Site, rest: Callable[[], None] = lambda: None) -> None:
        """`rest` is called between pieces of work, to let another thread run."""
        self.site, self._rest = site, rest
        self.solvers: list[Solver] = []
        without_tables = site.control.model_copy(update={"method": "optimizer"})
        for unit in site.units:
            self.solvers.append(Solver(unit, without_tables))
            rest()

    def of_unit(self, decision: Decision, index: int) -> Plane:
        if not (unit := self._readable(decision).get(index)):
            return NO_PLANE
        rules, now = unit.solver.rules, unit.now
        curve = _reaches_kva(rules.capability, now.v_dc_v, now.v_ac_v)[:, None] * shapes.RAYS
        feasible, near_kva = self._feasible([unit]), 1e-4 * rules.rating_kva
        bounds = (
            Bound(0, 1, *rules.discharge_limit_kw(now)),
            Bound(0, -1, *rules.charge_limit_kw(now)),
            *(Bound(1, s, rules.reactive_limit_kvar(now, s), Limit.AC_VOLTAGE) for s in (1, -1)),
        )
        reached = [bound for bound in bounds if max(map(bound.excess, feasible)) > -near_kva]
        return Plane(_points(curve), feasible, reached)

    def of_plant(self, decision: Decision) -> Plane:
        curve, feasible, own = (
            self._sum(decision) if self.solvers[1:] else self.of_unit(decision, 0)
        )
        low_kw, high_kw = decision.connection.p_range
        for bound in (Bound(0, 1, high_kw, Limit.EXPORT), Bound(0, -1, low_kw, Limit.IMPORT)):
            if any(bound.excess(point) > 0 for point in feasible):
                feasible, own = _cut(feasible, bound), [*own, bound]
        return Plane(curve, feasible, own)

    def _sum(self, decision: Decision) -> Plane:
        """The curve is of every unit that can be read, and the set of those in service."""
        if not (units := self._readable(decision)):
            return NO_PLANE
        reaches_kva = []
        for unit in units.values():
            voltages_v = _coarse(unit.now.v_dc_v), _coarse(unit.now.v_ac_v)
            reaches_kva.append(_reaches_kva(unit.solver.rules.capability, *voltages_v))
            self._rest()
        serving = [unit for i, unit in units.items() if decision.units[i].state is State.SERVING]
        return Plane(_points(shapes.summed(np.array(reaches_kva))), self._feasible(serving), [])

    def _readable(self, decision: Decision) -> dict[int, UnitAvailability]:
        return {
            index: UnitAvailability(solver, settled(now), converter.step, unit.can_give)
            for index, (solver, unit) in enumerate(zip(self.solvers, decision.units, strict=True))
            if (now := unit.seen.conditions)
            and (converter := unit.seen.converter)
            and solver.rules.capability.covers(now.v_ac_v)
        }

    def _feasible(self, units: list[UnitAvailability]) -> list[Point]:
        polygon = []
        for signs in ((1, 1), (-1, 1), (-1, -1), (1, -1)) if units else ():
            x, y = outlines(units, Point(*signs))
            corners = shapes.added(x, y) if units[1:] else np.column_stack((x[0], y[0]))
            polygon += _points(signs * corners[:: signs[0] * signs[1]])
            self._rest()
        return polygon


@lru_cache(maxsize=1024)
def _reaches_kva(curves: CapabilityCurves, v_dc_v: float, v_ac_v: float) -> shapes.Floats:
    curve = curves.at(v_dc_v, v_ac_v)
    return np.array([reach_kva(curve, cos, sin) for cos, sin in shapes.RAYS.tolist()])


def _coarse(volts: float) -> float:
    return math.exp(round(STEPS * math.log(max(volts, 1.0))) / STEPS)


def _points(corners: shapes.Floats) -> list[Point]:
    return [Point(p_kw, q_kvar) for p_kw, q_kvar in corners.tolist()]


def _cut(polygon: list[Point], bound: Bound) -> list[Point]:
    kept = []
    for start, end in zip(polygon, polygon[1:] + polygon[:1], strict=True):
        first, second = bound.excess(start), bound.excess(end)
        if first <= 0:
            kept.append(start)
        if first * second < 0:
            kept.append(search.between(start, end, first / (first - second)))
    return kept
