"""The feasible set in all four quadrants, as polygons for the page to draw."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

from bessd.control.readings import ZERO, Point
from bessd.control.solver import search
from bessd.control.solver.capability import reach_kva
from bessd.control.solver.feasible import Conditions, FeasibleSet, Limit, UnitLimits

SECTORS = 36  # each is halved once, and again wherever it holds a corner
CORNER = 0.005  # of the largest curve; a circle bulges less than this within a sector
MOST_HALVINGS = 5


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


NO_PLANE = Plane([], [], [])


def plane(rules: UnitLimits, now: Conditions, rest: Callable[[], None] = lambda: None) -> Plane:
    """`rest` is called between rays, to let another thread work."""
    if not rules.capability.covers(now.v_ac_v):
        return NO_PLANE
    return cut_by(Plane(*outlines(rules, now, rest), []), walls_of(rules, now))


def walls_of(rules: UnitLimits, now: Conditions) -> list[Wall]:
    return [
        Wall(0, 1, *rules.discharge_limit_kw(now)),
        Wall(0, -1, *rules.charge_limit_kw(now)),
        Wall(1, 1, rules.reactive_limit_kvar(now, 1), Limit.AC_VOLTAGE),
        Wall(1, -1, rules.reactive_limit_kvar(now, -1), Limit.AC_VOLTAGE),
    ]


def cut_by(whole: Plane, walls: list[Wall]) -> Plane:
    feasible = whole.feasible
    walls = [wall for wall in walls if any(_beyond(wall, point) > 0 for point in feasible)]
    for wall in walls:
        feasible = _cut(feasible, wall)
    return Plane(whole.curve, feasible, whole.walls + walls)


def outlines(
    rules: UnitLimits, now: Conditions, rest: Callable[[], None]
) -> tuple[list[Point], list[Point]]:
    """The bare curve, and the feasible set before any wall cuts it."""
    bare, region = rules.capability.at(now.v_dc_v, now.v_ac_v), FeasibleSet(rules, now, ZERO)
    far_kva = rules.capability.largest_kva

    def on_curve(angle: float) -> Point:
        cos, sin = math.cos(angle), math.sin(angle)
        s_kva = reach_kva(bare, cos, sin)
        return Point(s_kva * cos, s_kva * sin)

    def on_edge(angle: float) -> Point:
        rest()
        end = Point(far_kva * math.cos(angle), far_kva * math.sin(angle))
        return search.along_ray(region, end, region.share * on_curve(angle).s_kva)

    return _outline(on_curve, CORNER * far_kva), _outline(on_edge, CORNER * far_kva)


def _outline(at: Callable[[float], Point], corner_kva: float) -> list[Point]:
    def up_to(low: float, high: float, start: Point, end: Point, halvings: int) -> list[Point]:
        middle = at(half := (low + high) / 2)
        if halvings == MOST_HALVINGS or _off_line_kva(middle, start, end) <= corner_kva / halvings:
            return [start, middle]
        first = up_to(low, half, start, middle, halvings + 1)
        return first + up_to(half, high, middle, end, halvings + 1)

    knots = [(angle := k * math.tau / SECTORS, at(angle)) for k in range(SECTORS + 1)]
    return [p for (a, start), (b, end) in pairwise(knots) for p in up_to(a, b, start, end, 1)]


def _off_line_kva(point: Point, start: Point, end: Point) -> float:
    chord, offset = complex(*end) - complex(*start), complex(*point) - complex(*start)
    return abs((offset / chord).imag * chord) if chord else abs(offset)


def _beyond(wall: Wall, point: Point) -> float:
    return wall.side * ((point.q_kvar if wall.axis else point.p_kw) - wall.at)


def _cut(polygon: list[Point], wall: Wall) -> list[Point]:
    kept = []
    for start, end in zip(polygon, polygon[1:] + polygon[:1], strict=True):
        first, second = _beyond(wall, start), _beyond(wall, end)
        if first <= 0:
            kept.append(start)
        if first * second < 0:
            kept.append(search.between(start, end, first / (first - second)))
    return kept
