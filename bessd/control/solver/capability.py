"""The capability curve h: which (P, Q) the converter accepts at given DC and AC voltages."""

import math
from bisect import bisect_right
from itertools import pairwise

from bessd.config import curves
from bessd.control.readings import size_of

# p_min, p_max, s_max, q_min, q_max, q_upper's c0, c1, c2, q_lower's c0, c1, c2; in kW and kvar.
# A bare list of floats, because several are made for every point that is tried.
Curve = list[float]
Span = tuple[float, float]
# A cell's lowest voltages, the curve there, and the slopes of the coefficients that change in it.
Cell = tuple[float, float, Curve, list[tuple[int, float, float, float]]]

# The site file's key behind each of `slacks`.
KEYS = ("p_min", "p_max", "s_max", "q_min", "q_max", "q_upper", "q_lower")
POLYGON_SIDES = 36


class CapabilityCurves:
    """The site's grid of curves, scaled, and interpolated bilinearly."""

    def __init__(self, settings: curves.Capability) -> None:
        self.v_dc_axis_v = settings.v_dc_axis_v
        self.v_ac_axis_v = settings.v_ac_axis_v
        self.largest_kva = settings.scale * max(curve.s_max_kva for curve in settings.curves)
        grid = {
            (curve.v_dc_v, curve.v_ac_v): _coefficients(curve, settings.scale, self.largest_kva)
            for curve in settings.curves
        }
        self.inner_kva = min(map(_inscribed_kva, grid.values()))  # accepted at any voltage
        # The most charging and the most discharging that any of the curves takes.
        self.largest_kw = [
            max(min(abs(curve[side]), curve[2]) for curve in grid.values()) for side in (0, 1)
        ]
        self._cells = [
            [_cell(grid, dc, ac) for ac in _intervals(self.v_ac_axis_v)]
            for dc in _intervals(self.v_dc_axis_v)
        ]

    def at(self, v_dc_v: float, v_ac_v: float) -> Curve:
        """Beyond the grid this is the edge's curve."""
        row = self._cells[bisect_right(self.v_dc_axis_v, v_dc_v)]
        corner_dc_v, corner_ac_v, corner, slopes = row[bisect_right(self.v_ac_axis_v, v_ac_v)]
        x, y, curve = v_dc_v - corner_dc_v, v_ac_v - corner_ac_v, corner.copy()
        for index, per_x, per_y, per_xy in slopes:
            curve[index] = curve[index] + (per_x * x + (per_y + per_xy * x) * y)
        return curve

    def covers(self, v_ac_v: float) -> bool:
        axis = self.v_ac_axis_v
        return len(axis) == 1 or axis[0] <= v_ac_v <= axis[-1]


def slacks(curve: Curve, p_kw: float, q_kvar: float) -> tuple[float, ...]:
    """The margin left to each of KEYS, in kW, kVA or kvar. Inside the curve, none is negative."""
    p_min, p_max, s_max, q_min, q_max, u0, u1, u2, l0, l1, l2 = curve
    return (
        p_kw - p_min,
        p_max - p_kw,
        s_max - size_of(p_kw, q_kvar),
        q_kvar - q_min,
        q_max - q_kvar,
        u0 + (u1 + u2 * p_kw) * p_kw - q_kvar,
        q_kvar - l0 - (l1 + l2 * p_kw) * p_kw,
    )


def reach_kva(curve: Curve, cos: float, sin: float) -> float:
    """|S_theta|max: how far the curve lies from the origin in this direction."""
    p_min, p_max, reach, q_min, q_max, u0, u1, u2, l0, l1, l2 = curve
    if reach * cos > p_max:
        reach = p_max / cos
    elif reach * cos < p_min:
        reach = p_min / cos
    if reach * sin > q_max:
        reach = q_max / sin
    elif reach * sin < q_min:
        reach = q_min / sin
    p_kw, q_kvar = reach * cos, reach * sin
    if q_kvar > u0 + (u1 + u2 * p_kw) * p_kw:
        reach = min(reach, _crossing(-u2 * cos * cos, sin - u1 * cos, u0))
        p_kw, q_kvar = reach * cos, reach * sin
    if q_kvar < l0 + (l1 + l2 * p_kw) * p_kw:
        reach = min(reach, _crossing(l2 * cos * cos, l1 * cos - sin, -l0))
    return reach


def largest_kvar(curve: Curve, p_kw: float, toward: float) -> float:
    """The size of the most Q that the curve takes with this P, on the side of `toward`."""
    _, _, s_max, q_min, q_max, u0, u1, u2, l0, l1, l2 = curve
    if toward > 0:
        most_kvar = min(q_max, u0 + (u1 + u2 * p_kw) * p_kw)
    else:
        most_kvar = -max(q_min, l0 + (l1 + l2 * p_kw) * p_kw)
    return max(min(most_kvar, math.sqrt(max(s_max * s_max - p_kw * p_kw, 0.0))), 0.0)


def _crossing(a: float, b: float, c: float) -> float:
    """Along a ray, a parabola asks that a s^2 + b s <= c, where a and c are not negative."""
    root = math.sqrt(abs(b * b + 4 * a * c))
    return 2 * c / (b + root) if b > 0 else (root - b) / (2 * a) if a > 0 else 0.0


def _inscribed_kva(curve: Curve) -> float:
    """A circle that fits inside a polygon that fits inside the curve."""
    angles = (2 * math.pi * side / POLYGON_SIDES for side in range(POLYGON_SIDES))
    least_kva = min(reach_kva(curve, math.cos(angle), math.sin(angle)) for angle in angles)
    return least_kva * math.cos(math.pi / POLYGON_SIDES)


def _coefficients(curve: curves.Curve, scale: float, largest_kva: float) -> Curve:
    far = 2 * largest_kva / scale  # where an absent limit can never bind
    q_min = -far if curve.q_min_kvar is None else curve.q_min_kvar
    q_max = far if curve.q_max_kvar is None else curve.q_max_kvar
    scaled = [scale * x for x in (curve.p_min_kw, curve.p_max_kw, curve.s_max_kva, q_min, q_max)]
    for c0, c1, c2 in (curve.q_upper or (far, 0, 0), curve.q_lower or (-far, 0, 0)):
        scaled += [c0 * scale, c1, c2 / scale]
    return scaled


def _intervals(knots: list[float]) -> list[Span]:
    """With one of no width beyond each end, where nothing changes."""
    return list(pairwise([knots[0], *knots, knots[-1]]))


def _cell(grid: dict[Span, Curve], dc_v: Span, ac_v: Span) -> Cell:
    (dc0, dc1), (ac0, ac1) = dc_v, ac_v
    width, height = dc1 - dc0 or math.inf, ac1 - ac0 or math.inf
    corners = zip(grid[dc0, ac0], grid[dc1, ac0], grid[dc0, ac1], grid[dc1, ac1], strict=True)
    slopes = [
        (index, (dc - low) / width, (ac - low) / height, (both - dc - ac + low) / width / height)
        for index, (low, dc, ac, both) in enumerate(corners)
        if not low == dc == ac == both
    ]
    return dc0, ac0, grid[dc0, ac0], slopes
