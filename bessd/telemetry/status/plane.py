"""The feasible set in all four quadrants, as polygons for the page to draw."""

import math
from collections.abc import Callable
from typing import NamedTuple

from bessd.control import search
from bessd.control.capability import reach_kva
from bessd.control.feasible import Conditions, FeasibleSet, Limit, Rules
from bessd.control.readings import ZERO, Point

RAYS = 90
_DIRECTIONS = [(math.cos(k * math.tau / RAYS), math.sin(k * math.tau / RAYS)) for k in range(RAYS)]


class Wall(NamedTuple):
    """A limit on P (axis 0) or Q (axis 1) alone, on the positive (1) or negative (-1) side."""

    axis: int
    side: int
    at: float
    limit: Limit


class Plane(NamedTuple):
    curve: list[Point]  # the bare capability curve, at the measured voltages
    feasible: list[Point]
    walls: list[Wall]  # those that cut into the curve


def plane(rules: Rules, now: Conditions, rest: Callable[[], None] = lambda: None) -> Plane:
    """`rest` is called between rays, to let another thread work."""
    if not rules.capability.covers(now.v_ac_v):
        return Plane([], [], [])
    bare, region = rules.capability.at(now.v_dc_v, now.v_ac_v), FeasibleSet(rules, now, ZERO)
    far_kva = rules.capability.largest_kva
    curve, feasible = [], []
    for cos, sin in _DIRECTIONS:
        s_kva = reach_kva(bare, cos, sin)
        curve.append(Point(s_kva * cos, s_kva * sin))
        end = Point(far_kva * cos, far_kva * sin)
        feasible.append(search.along_ray(region, end, s_kva * region.share))
        rest()
    walls = [
        wall
        for wall in (
            Wall(0, 1, *rules.discharge_limit_kw(now)),
            Wall(0, -1, *rules.charge_limit_kw(now)),
            Wall(1, 1, rules.reactive_limit_kvar(now, 1), Limit.AC_VOLTAGE),
            Wall(1, -1, rules.reactive_limit_kvar(now, -1), Limit.AC_VOLTAGE),
        )
        if any(_beyond(wall, point) > 0 for point in feasible)
    ]
    for wall in walls:
        feasible = _cut(feasible, wall)
    return Plane(curve, feasible, walls)


def _beyond(wall: Wall, point: Point) -> float:
    return wall.side * (point[wall.axis] - wall.at)


def _cut(polygon: list[Point], wall: Wall) -> list[Point]:
    kept = []
    for start, end in zip(polygon, polygon[1:] + polygon[:1], strict=True):
        first, second = _beyond(wall, start), _beyond(wall, end)
        if first <= 0:
            kept.append(start)
        if first * second < 0:
            kept.append(search.between(start, end, first / (first - second)))
    return kept
