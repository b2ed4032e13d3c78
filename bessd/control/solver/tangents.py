"""Sharpen a nearly nearest point by projecting the request onto the tangents around it."""

import math
from itertools import pairwise

from bessd.control.readings import Point
from bessd.control.solver.capability import KEYS
from bessd.control.solver.feasible import FeasibleSet

MAX_PASSES = 10
SETTLED = 0.004  # this and the next two are shares of the rating
NEARBY = 0.08  # limits with more margin than this cannot matter to one pass
TOUCHING = 0.004
NUDGE = 1e-6

Vertex = tuple[float, float]


def sharpen(region: FeasibleSet, point: Point) -> Point:
    """The result lies in the box, and on h to second order. Works on |P| and |Q|, as x and y."""
    rating_kva = region.rules.rating_kva
    nudge, nearby = NUDGE * rating_kva, NEARBY * rating_kva
    p_sign, q_sign = (math.copysign(1, value) for value in region.request)
    x0, y0 = map(abs, region.request)
    x_end, y_end = map(abs, region.corner)
    x, y = map(abs, point)
    for _ in range(MAX_PASSES):
        margins = region.smooth_slacks(p_sign * x, q_sign * y)
        # Into the box, as h may bend just outside it.
        dx, dy = math.copysign(nudge, x_end / 2 - x), math.copysign(nudge, y_end / 2 - y)
        margin_x = region.smooth_slacks(p_sign * (x + dx), q_sign * y)
        margin_y = region.smooth_slacks(p_sign * x, q_sign * (y + dy))
        polygon = [(0.0, 0.0), (x_end, 0.0), (x_end, y_end), (0.0, y_end)]
        for here, at_dx, at_dy in dict.fromkeys(zip(margins, margin_x, margin_y, strict=True)):
            if here < nearby:
                a, b = (at_dx - here) / dx, (at_dy - here) / dy
                polygon = _clipped(polygon, a, b, here - a * x - b * y)
        if not polygon:
            break
        # On a bent limit the full step would slide off along the tangent: this is Newton's.
        step = 1 / (
            1 + math.hypot(x0 - x, y0 - y) * _bend(region, Point(p_sign * x, q_sign * y), margins)
        )
        last = x, y
        x, y = _closest(polygon, x + (x0 - x) * step, y + (y0 - y) * step)
        if math.dist(last, (x, y)) < SETTLED * rating_kva:
            break
    return Point(p_sign * min(max(x, 0.0), x_end), q_sign * min(max(y, 0.0), y_end))


def _bend(region: FeasibleSet, point: Point, margins: tuple[float, ...]) -> float:
    """The greatest curvature, in 1/kVA, among the limits that the point touches."""
    touching = min(margins) + TOUCHING * region.rules.rating_kva
    keys = {KEYS[index % len(KEYS)] for index, here in enumerate(margins) if here <= touching}
    _, _, s_max, _, _, _, u1, u2, _, l1, l2 = region.rules.capability.at(
        *region.pairings(*point)[0]
    )
    bend = 1 / s_max if "s_max" in keys else 0.0
    for key, c1, c2 in (("q_upper", u1, u2), ("q_lower", l1, l2)):
        if key in keys:
            slope = c1 + 2 * c2 * point.p_kw / region.share
            bend = max(bend, 2 * abs(c2) / (1 + slope * slope) ** 1.5)
    return bend / region.share


def _clipped(polygon: list[Vertex], a: float, b: float, c: float) -> list[Vertex]:
    """The part of a convex polygon where a x + b y + c >= 0."""
    kept = []
    for (x1, y1), (x2, y2) in pairwise(polygon + polygon[:1]):
        first, second = a * x1 + b * y1 + c, a * x2 + b * y2 + c
        if first >= 0:
            kept.append((x1, y1))
        if first * second < 0:
            share = first / (first - second)
            kept.append((x1 + (x2 - x1) * share, y1 + (y2 - y1) * share))
    return kept


def _closest(polygon: list[Vertex], x: float, y: float) -> Vertex:
    """The point of an anticlockwise convex polygon that is closest to (x, y)."""
    best, best_square, inside = polygon[0], math.inf, len(polygon) > 2
    for (x1, y1), (x2, y2) in pairwise(polygon + polygon[:1]):
        dx, dy = x2 - x1, y2 - y1
        inside = inside and dx * (y - y1) >= dy * (x - x1)
        along = ((x - x1) * dx + (y - y1) * dy) / (dx * dx + dy * dy or 1)
        along = 0 if along < 0 else 1 if along > 1 else along
        foot = x1 + along * dx, y1 + along * dy
        square = (x - foot[0]) ** 2 + (y - foot[1]) ** 2
        if square < best_square:
            best, best_square = foot, square
    return (x, y) if inside else best
