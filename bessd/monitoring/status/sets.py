"""The sets that the page draws: one unit's, and the sum of them all."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bessd.config.site import Site
from bessd.control.plant.decision import Decision
from bessd.control.readings import Point
from bessd.control.solver.feasible import Conditions, Limit, UnitLimits
from bessd.control.unit.supervisor import State
from bessd.monitoring.status import shapes
from bessd.monitoring.status.plane import NO_PLANE, Plane, Wall, cut_by, outlines, plane, walls_of

RENEWED = 4  # outlines for each drawing, as one takes some milliseconds
KEPT_S = 30.0  # after that, a like unit's newer outline is the better guess


class _Outline(NamedTuple):
    at_s: float
    curve_kva: shapes.Floats
    feasible_kva: shapes.Floats


class Sets:
    """A unit's outline moves only with its voltages, so a few are renewed at a time.

    Its walls can jump, and are cheap, so they are always this cycle's.
    """

    def __init__(self, site: Site, rest: Callable[[], None] = lambda: None) -> None:
        self.site, self._rest = site, rest
        self.rules: list[UnitLimits] = []
        self._kinds: list[int] = []  # the first unit with the same curves
        firsts: dict[object, int] = {}
        for index, unit in enumerate(site.units):
            self.rules.append(UnitLimits(unit, site.control))
            self._kinds.append(firsts.setdefault(unit.converter.capability, index))
            rest()
        self._own: dict[int, _Outline] = {}
        self._of_kind: dict[int, _Outline] = {}

    def of_unit(self, decision: Decision, index: int) -> Plane:
        now = decision.units[index].seen.conditions
        return plane(self.rules[index], now, self._rest) if now else NO_PLANE

    def of_plant(self, now_s: float, decision: Decision) -> Plane:
        whole = self._sum(now_s, decision) if self.rules[1:] else self.of_unit(decision, 0)
        low_kw, high_kw = decision.connection.p_range
        return cut_by(whole, [Wall(0, 1, high_kw, Limit.EXPORT), Wall(0, -1, low_kw, Limit.IMPORT)])

    def _sum(self, now_s: float, decision: Decision) -> Plane:
        """The curve is of every unit that can be read, and the set of those in service."""
        known = {
            index: now
            for index, unit in enumerate(decision.units)
            if (now := unit.seen.conditions) and self.rules[index].capability.covers(now.v_ac_v)
        }
        self._renew(now_s, known)
        drawn = {index: each for index in known if (each := self._outline(now_s, index))}
        if not known or len(drawn) < len(known):
            return NO_PLANE
        curve = self._corners(np.array([each.curve_kva for each in drawn.values()]))
        if not (serving := [i for i in known if decision.units[i].state is State.SERVING]):
            return Plane(curve, [], [])
        boxes = []
        for index in serving:
            boxes.append([wall.at for wall in walls_of(self.rules[index], known[index])])
            self._rest()
        reaches_kva = np.array([drawn[index].feasible_kva for index in serving])
        return Plane(curve, self._corners(shapes.within(reaches_kva, np.array(boxes))), [])

    def _corners(self, reaches_kva: shapes.Floats) -> list[Point]:
        self._rest()
        return [Point(p_kw, q_kvar) for p_kw, q_kvar in shapes.summed(reaches_kva).tolist()]

    def _outline(self, now_s: float, index: int) -> _Outline | None:
        own = self._own.get(index)
        return own if own and now_s - own.at_s < KEPT_S else self._of_kind.get(self._kinds[index])

    def _renew(self, now_s: float, known: dict[int, Conditions]) -> None:
        def age(index: int) -> tuple[float, float]:
            """Of what is drawn for it, and of its own."""
            used, own = self._outline(now_s, index), self._own.get(index)
            return now_s - used.at_s if used else math.inf, now_s - own.at_s if own else math.inf

        waiting = list(known)
        for _ in range(min(RENEWED, len(waiting))):
            waiting.remove(index := max(waiting, key=age))
            curve, feasible = outlines(self.rules[index], known[index], self._rest)
            fresh = _Outline(now_s, shapes.reaches_of(curve), shapes.reaches_of(feasible))
            self._own[index] = self._of_kind[self._kinds[index]] = fresh
