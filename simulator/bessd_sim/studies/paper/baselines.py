"""The simpler controllers that bessd is compared with. The daemon has no way to load them.

Each replaces only the choice of the set-point. The request, the handling of a lost source and the
order of the two writes are bessd's, so that none of those can explain a difference.
"""

import math

from bessd.config.site import Control, Site
from bessd.config.unit import Unit
from bessd.control.plant.controller import PlantController
from bessd.control.readings import Point
from bessd.control.solver.capability import KEYS, reach_kva, slacks
from bessd.control.solver.feasible import Conditions, Limit
from bessd.control.solver.solver import WATT, Solution, Solver


class PlainDroop(Solver):
    """Sends the request as it is, and stops only at the ends of the SoC window."""

    def solve(
        self, request: Point, now: Conditions, step: Point = WATT, priority: str | None = None
    ) -> Solution:
        window = self.rules.soc_pct
        empty, full = now.soc_pct <= window.min, now.soc_pct >= window.max
        if (empty and request.p_kw > 0) or (full and request.p_kw < 0):
            return Solution(self._cut(Point(0.0, request.q_kvar), now).point, Limit.SOC)
        return self._cut(request, now)

    def _cut(self, request: Point, now: Conditions) -> Solution:
        return Solution(request, Limit.NONE)


class FixedCircle(PlainDroop):
    """Scales the request onto a circle of the converter's rating, whatever the voltages."""

    def __init__(self, unit: Unit, control: Control) -> None:
        super().__init__(unit, control)
        self._radius_kva = unit.converter.rating_kva * unit.converter.capability.scale

    def _cut(self, request: Point, now: Conditions) -> Solution:
        if (s_kva := request.s_kva) <= self._radius_kva:
            return Solution(request, Limit.NONE)
        share = self._radius_kva / s_kva
        return Solution(Point(share * request.p_kw, share * request.q_kvar), Limit.S_MAX)


class Algorithm2(PlainDroop):
    """As printed: the angle rounded up to a degree, the measured voltages, and no margin.

    Only its quadrants are mended: the paper turns a request with P > 0 and Q < 0 by 180 degrees.
    """

    def _cut(self, request: Point, now: Conditions) -> Solution:
        theta = math.radians(math.ceil(math.degrees(math.atan2(request.q_kvar, request.p_kw))))
        cos, sin = round(math.cos(theta), 15), round(math.sin(theta), 15)
        curve = self.rules.capability.at(now.v_dc_v, now.v_ac_v)
        if request.s_kva <= (s_kva := reach_kva(curve, cos, sin)):
            return Solution(request, Limit.NONE)
        slack = slacks(curve, s_kva * cos, s_kva * sin)
        return Solution(Point(s_kva * cos, s_kva * sin), Limit(KEYS[slack.index(min(slack))]))


BASELINES = {"plain_droop": PlainDroop, "fixed_circle": FixedCircle, "algorithm_2": Algorithm2}


def baseline(name: str, site: Site) -> PlantController:
    # As in a dry run, it learns nothing from a set-point that the converter refuses.
    controller = PlantController(site, dry_run=True)
    for own, unit in zip(controller.units, site.units, strict=True):
        own.solver = BASELINES[name](unit, site.control)
    return controller
