"""The optimizer method: the convex problem in scipy, with v_dc eliminated by its closed form.

There is no clock here, so a solve "overruns" by using up its iterations.
"""

import math
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bessd.control.readings import ZERO, Point
from bessd.control.solver import search
from bessd.control.solver.feasible import ROUNDING_KVA, FeasibleSet

MAX_ITERATIONS = 40
WORSE_BY = 1e-5  # per unit of distance
NUDGE = 1e-7  # per unit; h is piecewise bilinear in the voltages, so differences are exact enough

Vector = NDArray[np.float64]


@cache
def scipy_optimize() -> Any:
    """Its import takes a third of the daemon's start, and the table method seldom needs it."""
    import scipy.optimize

    return scipy.optimize


class NoAnswer(Exception):
    """The solver failed, or used up its iterations."""


class Optimizer:
    def furthest(self, region: FeasibleSet, start: Point, end: Point) -> Point:
        """The last feasible point on the way from a feasible start to an infeasible end."""
        best, end = 0.0, search.within_reach(region, start, end)

        def margin_kva(share: float) -> float:
            nonlocal best
            least_kva = min(region.slacks(*search.between(start, end, share))) + ROUNDING_KVA / 2
            if least_kva >= 0:
                best = max(best, share)
            return least_kva

        if margin_kva(0.0) > 0 > margin_kva(1.0):
            brentq = scipy_optimize().brentq
            _, result = brentq(margin_kva, 0, 1, xtol=1e-9, full_output=True, disp=False)
            if not result.converged:
                raise NoAnswer
            margin_kva(max(result.root - 4e-9, 0.0))  # Brent's last point may lie outside
        return search.between(start, end, best)

    def nearest(self, region: FeasibleSet) -> Point:
        return self.improve(region, region.corner)

    def improve(self, region: FeasibleSet, start: Point) -> Point:
        rating_kva = region.rules.rating_kva
        p_base, q_base = (math.copysign(rating_kva, value) for value in region.request)
        target = np.abs(region.request) / rating_kva
        corner = np.abs(region.corner) / rating_kva
        first = np.abs(search.move_inside(region, start)) / rating_kva
        weight = 1 / max(1.0, math.dist(first, target))  # keeps the tolerance one of distance

        def cost(z: Vector) -> tuple[float, Vector]:
            # |z - target|^2 / 2 less its constant, which would drown it for a far target.
            return weight * float(z @ (z / 2 - target)), weight * (z - target)

        def every_margin(z: Vector) -> tuple[float, ...]:
            x, y = z.tolist()
            return region.smooth_slacks(x * p_base, y * q_base)

        # Most limits are the same at every pairing, and SLSQP can trip over repeated rows.
        samples = zip(
            every_margin(first), every_margin(first / 2), every_margin(corner), strict=True
        )
        distinct = list({sample: index for index, sample in enumerate(samples)}.values())

        def margins(z: Vector) -> Vector:
            slacks_kva = every_margin(z)
            return np.array([slacks_kva[index] / rating_kva for index in distinct])

        def margin_gradient(z: Vector) -> Vector:
            # Into the box, as h may bend just outside it.
            here, nudges = margins(z), np.where(z > corner / 2, -NUDGE, NUDGE)
            return np.column_stack([margins(z + step) - here for step in np.diag(nudges)]) / nudges

        for guess in (first, first / 2):  # from the boundary, and failing that from well inside
            result = scipy_optimize().minimize(
                cost,
                guess,
                jac=True,
                method="SLSQP",
                bounds=[(0, corner[0]), (0, corner[1])],
                constraints={"type": "ineq", "fun": margins, "jac": margin_gradient},
                options={"maxiter": MAX_ITERATIONS, "ftol": 1e-9},
            )
            # Status 8 is a line search that can gain no more, as at a kink in the voltage grid.
            # It has also been seen to report success at a point worse than its start.
            if result.status in (0, 8) and result.fun <= cost(first)[0] + WORSE_BY:
                break
        else:
            raise NoAnswer
        x, y = (np.clip(result.x / corner, 0, 1)).tolist()
        point = Point(x * region.corner.p_kw, y * region.corner.q_kvar)
        return point if point == ZERO else search.move_inside(region, point)
