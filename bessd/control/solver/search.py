"""Bounded searches along a line. Each returns a point that it has found feasible, or its start."""

import math

from bessd.control.readings import Point
from bessd.control.solver.feasible import ROUNDING_KVA, FeasibleSet

RAY_TOLERANCE = 1e-7  # of the rating; tight, as the range of Q grows with the root of what P leaves
RAY_STEPS = 30
BISECTION_STEPS = 10
SCAN_PARTS = 8


def between(start: Point, end: Point, share: float) -> Point:
    return Point(
        start.p_kw + (end.p_kw - start.p_kw) * share,
        start.q_kvar + (end.q_kvar - start.q_kvar) * share,
    )


def within_reach(region: FeasibleSet, start: Point, end: Point) -> Point:
    """Cut a line short beyond the largest curve, so that a huge request costs no accuracy."""
    length_kva, enough_kva = start.distance_kva(end), 1.01 * region.rules.capability.largest_kva
    return end if length_kva <= enough_kva else between(start, end, enough_kva / length_kva)


def bisect(region: FeasibleSet, start: Point, end: Point) -> Point:
    for _ in range(BISECTION_STEPS):
        middle = between(start, end, 0.5)
        if region.contains(middle):
            start = middle
        else:
            end = middle
    return start


def last_crossing(region: FeasibleSet, start: Point, end: Point) -> tuple[Point, Point]:
    """Bracket the far edge: a line that grazes h can leave it and enter it again."""
    for part in range(SCAN_PARTS - 1, 0, -1):
        point = between(start, end, part / SCAN_PARTS)
        if region.contains(point):
            return point, between(start, end, (part + 1) / SCAN_PARTS)
    return start, between(start, end, 1 / SCAN_PARTS)


def along_ray(region: FeasibleSet, end: Point, guess_kva: float) -> Point:
    """Find the S that just reaches h at the voltages which that S brings, by a guarded secant."""
    end_kva = end.s_kva
    cos, sin = end.p_kw / end_kva, end.q_kvar / end_kva
    tolerance_kva = RAY_TOLERANCE * region.rules.rating_kva
    inside_kva, outside_kva = 0.0, end_kva
    s_kva, slope = min(guess_kva, end_kva), -1.0
    last: tuple[float, float] | None = None
    for _ in range(RAY_STEPS):
        margin_kva = region.reach_kva(s_kva, cos, sin) - s_kva
        if margin_kva >= -ROUNDING_KVA / 100:
            inside_kva = s_kva
        else:
            outside_kva = s_kva
        if (inside_kva == s_kva and margin_kva <= tolerance_kva) or inside_kva >= end_kva:
            break
        if last and s_kva != last[0]:
            slope = min((margin_kva - last[1]) / (s_kva - last[0]), -0.01)
        last = s_kva, margin_kva
        # Where h does not move with S the first step lands on it; after that, aim just inside.
        s_kva -= (margin_kva - (0 if slope == -1 else tolerance_kva / 2)) / slope
        if not inside_kva <= s_kva < outside_kva:
            s_kva = (inside_kva + outside_kva) / 2
    share = inside_kva / end_kva
    return Point(end.p_kw * share, end.q_kvar * share)


def reach_kw(region: FeasibleSet, p_kw: float) -> float:
    """The size of as much of this P as the curves take with no Q."""
    return p_kw and abs(along_ray(region, Point(p_kw, 0.0), math.inf).p_kw)


def move_inside(region: FeasibleSet, point: Point) -> Point:
    """Mend a point of the box that may lie a hair outside h."""
    return point if region.contains(point) else along_ray(region, point, math.inf)
