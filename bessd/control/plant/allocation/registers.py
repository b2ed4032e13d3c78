"""From exact shares to values that each unit's guard admits and its registers can hold."""

import math
from collections.abc import Sequence

from bessd.control.readings import ZERO, Point
from bessd.control.solver import guard, search
from bessd.control.solver.feasible import FeasibleSet, Limit
from bessd.control.solver.solver import NOTHING, Solution
from bessd.control.unit.availability import UnitAvailability

NEGLIGIBLE = 1e-5  # of the plant's rating


def admitted(unit: UnitAvailability, region: FeasibleSet, share: Point) -> Solution:
    if share == ZERO:
        return NOTHING
    point = guard.admit(region, share, unit.step)
    if point is None and math.isfinite(share.s_kva):
        point = guard.admit(region, search.along_ray(region, share, math.inf), unit.step)
    if point is None:
        return unit.solver.solve(share, unit.now, unit.step)._replace(limit=Limit.NONE)
    return Solution(point, Limit.NONE)


def top_up(
    units: Sequence[UnitAvailability],
    regions: Sequence[FeasibleSet],
    shares: list[Solution],
    total: Point,
) -> None:
    """Hand out what rounding down has left of `total`, which over many units would add up."""
    enough = NEGLIGIBLE * sum([region.rules.rating_kva for region in regions])
    for axis, wanted in enumerate(total):
        left = abs(wanted - sum([share.point[axis] for share in shares]))
        if left <= enough:
            continue
        # Coarse registers first, for fine ones can take whatever remains.
        order = sorted(range(len(units)), key=lambda index: -units[index].step[axis])
        busy = [index for index in order if shares[index].point[axis]]
        for takers in (busy, order):
            for turn, index in enumerate(takers):
                step, point = units[index].step, shares[index].point
                if left <= enough or not 0 < step[axis] <= left + 1e-9:
                    continue
                more = math.copysign(max(step[axis], left / (len(takers) - turn)), wanted)
                raised = point.plus(Point(0.0, more) if axis else Point(more, 0.0))
                if not regions[index].contains(raised):
                    continue
                new = guard.admit(regions[index], raised, step)
                if new and abs(new[axis]) > abs(point[axis]) and new[1 - axis] == point[1 - axis]:
                    left -= abs(new[axis] - point[axis])
                    shares[index] = shares[index]._replace(point=new)
