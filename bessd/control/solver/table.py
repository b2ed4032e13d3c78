"""The table method: |S_theta|max, precomputed per angle over a grid of voltages.

The table finds the point. Between its entries lie the curve's corners, which it would round off,
so a bounded number of closed-form steps then puts the point on the exact boundary.
"""

import math
from bisect import bisect
from functools import lru_cache, reduce
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from bessd.config import curves
from bessd.config.site import MAX_UNITS
from bessd.control.readings import ZERO, Point
from bessd.control.solver import search
from bessd.control.solver.capability import CapabilityCurves
from bessd.control.solver.feasible import FeasibleSet
from bessd.control.solver.tangents import sharpen

VOLTAGE_STEPS = 32


class LookupTable:
    def __init__(self, capability: CapabilityCurves, step_deg: float = 1.0) -> None:
        self._per_quadrant = math.ceil(90 / step_deg)
        self._step_rad = math.pi / 2 / self._per_quadrant
        angles = np.linspace(-math.pi, math.pi, 4 * self._per_quadrant + 1)
        cos, sin = np.cos(angles).round(15), np.sin(angles).round(15)
        v_dc_v, v_ac_v = _subdivided(capability.v_dc_axis_v), _subdivided(capability.v_ac_axis_v)
        rows = (np.array([capability.at(dc, ac) for ac in v_ac_v]) for dc in v_dc_v)
        self.reach_kva = np.array([_reach(row, cos, sin) for row in rows])
        self._cos, self._sin = abs(cos), abs(sin)
        # Searching among these gives the index of the nearest entry.
        self._dc_v, self._ac_v = _midpoints(v_dc_v), _midpoints(v_ac_v)

    def furthest(self, region: FeasibleSet, start: Point, end: Point) -> Point:
        """The last feasible point on the way from a feasible start to an infeasible end."""
        if start != ZERO:  # the table knows only rays from the origin
            return search.bisect(region, start, end)
        return search.along_ray(region, end, self._look_up(region, end))

    def nearest(self, region: FeasibleSet) -> Point:
        (p0_kw, q0_kvar), (p_end_kw, q_end_kvar) = region.request, region.corner
        quadrant = (2 if p0_kw > 0 else 3) if q0_kvar > 0 else (1 if p0_kw > 0 else 0)
        angles = slice(quadrant * self._per_quadrant, (quadrant + 1) * self._per_quadrant + 1)
        # The voltages are those that the answer would bring if it lay toward the corner.
        share = min(1.0, self._look_up(region, region.corner) / region.corner.s_kva)
        pairings = region.pairings(share * p_end_kw, share * q_end_kvar)
        nodes = {(bisect(self._dc_v, dc), bisect(self._ac_v, ac)) for dc, ac in pairings}
        s_kva = reduce(np.minimum, [self.reach_kva[i, j, angles] for i, j in nodes]) * region.share
        p = np.minimum(s_kva * self._cos[angles], abs(p_end_kw))
        q = np.minimum(s_kva * self._sin[angles], abs(q_end_kvar))
        best = np.hypot(abs(p0_kw) - p, abs(q0_kvar) - q).argmin()
        start = Point(math.copysign(p[best], p0_kw), math.copysign(q[best], q0_kvar))
        return self.improve(region, start)

    def improve(self, region: FeasibleSet, start: Point) -> Point:
        return search.move_inside(region, sharpen(region, start))

    def _look_up(self, region: FeasibleSet, toward: Point) -> float:
        """|S_theta|max at the measured voltages, where the paper's Algorithm 2 ends."""
        angle = round((math.atan2(toward.q_kvar, toward.p_kw) + math.pi) / self._step_rad)
        i, j = bisect(self._dc_v, region.now.v_dc_v), bisect(self._ac_v, region.now.v_ac_v)
        return region.share * self.reach_kva.item(i, j, angle)


@lru_cache(maxsize=MAX_UNITS)
def table_for(settings: curves.Capability, step_deg: float) -> LookupTable:
    """Kept, so that like units share one, and a reload does not build it again."""
    return LookupTable(CapabilityCurves(settings), step_deg)


def _midpoints(knots: list[float]) -> list[float]:
    return [(a + b) / 2 for a, b in pairwise(knots)]


def _subdivided(knots: list[float]) -> list[float]:
    """About VOLTAGE_STEPS intervals that keep the site's own knots, where the curves bend."""
    steps = math.ceil(VOLTAGE_STEPS / max(len(knots) - 1, 1))
    inner = [a + (b - a) * k / steps for a, b in pairwise(knots) for k in range(steps)]
    return [*inner, knots[-1]]


def _reach(
    row: NDArray[np.float64], cos: NDArray[np.float64], sin: NDArray[np.float64]
) -> NDArray[np.float32]:
    """`capability.reach_kva`, for a row of curves at every angle."""
    p_min, p_max, s_max, q_min, q_max, u0, u1, u2, l0, l1, l2 = row.T[:, :, None]
    reach = s_max * np.ones_like(cos)
    # Every limit has the form a s^2 + b s <= c along a ray.
    for a, b, c in (
        (0.0, cos, p_max),
        (0.0, -cos, -p_min),
        (0.0, sin, q_max),
        (0.0, -sin, -q_min),
        (-u2 * cos**2, sin - u1 * cos, u0),
        (l2 * cos**2, l1 * cos - sin, -l0),
    ):
        with np.errstate(divide="ignore", invalid="ignore"):
            root = np.sqrt(b * b + 4 * a * c)
            reach = np.fmin(reach, np.where(b > 0, 2 * c / (b + root), (root - b) / (2 * abs(a))))
    return np.asarray(reach, dtype=np.float32)
