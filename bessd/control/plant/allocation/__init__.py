"""From the plant's request to each unit's point.

`separate` levels P and shares Q by what each unit has left. Where that falls short, `total`
applies the priority to the sum of the units' sets. Either way each unit's guard checks its point.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence

from bessd.control.plant.allocation import registers, separate
from bessd.control.plant.allocation.held_set import HeldSet
from bessd.control.plant.allocation.level import Merit, merit_of
from bessd.control.plant.allocation.total import PlantSet
from bessd.control.readings import ZERO, Point
from bessd.control.solver.feasible import FeasibleSet, Limit
from bessd.control.solver.solver import NOTHING, Solution
from bessd.control.unit.availability import UnitAvailability
from bessd.control.unit.endurance import Leg, lasts_s

SHORT = 1e-3  # of the request


def allocate(
    request: Point,
    units: Sequence[UnitAvailability],
    cut_kw: float = 0.0,
    held: HeldSet | None = None,
) -> tuple[Solution, list[Solution]]:
    """The plant's point, and each unit's. A limit has taken `cut_kw` off the request."""
    if len(units) == 1:  # the sum of one set is that set
        solver, now, step = units[0].solver, units[0].now, units[0].step
        solution = solver.solve(request, now, step)
        if cut_kw and solution.limit is not Limit.NONE:
            solution = solver.solve(Point(request.p_kw + cut_kw, request.q_kvar), now, step)
            if not _short_of_the_limit(solution.point.p_kw, request.p_kw, cut_kw):
                solution = solver.solve(request, now, step, "active")
        return solution, [solution]
    if request == ZERO or not math.isfinite(request.p_kw + request.q_kvar):
        return NOTHING, [NOTHING] * len(units)
    regions = [region_of(unit, request) for unit in units]
    merit = merit_of(units, request.p_kw > 0)
    points = separate.split(request, regions, merit)
    points_fit = bool(points)
    if points:
        reached = sum_of(points)
        met = math.isclose(reached.p_kw, request.p_kw)
    else:
        total = held.of(units, request) if held else PlantSet(units, request)
        points, met = _traded(request, cut_kw, total, units[0].solver.priority, merit)
        reached = sum_of(points)
    shares = list(map(registers.admitted, units, regions, points))
    registers.top_up(units, regions, shares, request if met else reached)
    # The outlines only come near the units' sets, so a guard may cut what they contain.
    if met and (points_fit or not is_short(sum_of([s.point for s in shares]), request, units)):
        return together(shares, Limit.NONE), shares
    shares = list(map(_with_limit, units, regions, shares))
    return together(shares, _commonest_limit(units, shares)), shares


def region_of(unit: UnitAvailability, request: Point) -> FeasibleSet:
    """The plant's request is each unit's own, on the axes that it has."""
    step_kw, step_kvar = unit.step.p_kw, unit.step.q_kvar
    if not (step_kw and step_kvar):
        request = Point(request.p_kw if step_kw else 0.0, request.q_kvar if step_kvar else 0.0)
    return FeasibleSet(unit.solver.rules, unit.now, request)


def try_alone(unit: UnitAvailability) -> None:
    """Run all that the plant ever works out for this unit, to see whether that raises."""
    size_kva = unit.solver.rules.rating_kva
    for share in (0.1, -0.1, 2.0, -2.0):
        request = Point(share * size_kva, share * size_kva)
        allocate(request, [unit])
        allocate(request, [unit, unit])
        lasts_s(unit.solver.rules, unit.now, (Leg(request.p_kw, math.inf),), *unit.cells)


def sum_of(points: Iterable[Point]) -> Point:
    p_kw = q_kvar = 0.0
    for point in points:
        p_kw += point.p_kw
        q_kvar += point.q_kvar
    return Point(p_kw, q_kvar)


def is_short(given: Point, request: Point, units: Iterable[UnitAvailability]) -> bool:
    """Whether a sum has been cut, and not only rounded to the registers of these units."""
    beyond_kva = given.distance_kva(request) - SHORT * request.s_kva
    return beyond_kva > 0 and beyond_kva > sum([unit.step.s_kva for unit in units])


def together(shares: Sequence[Solution], limit: Limit) -> Solution:
    fallbacks = tuple([fallback for share in shares for fallback in share.fallbacks])
    return Solution(sum_of([share.point for share in shares]), limit, fallbacks)


def _traded(
    request: Point, cut_kw: float, total: PlantSet, priority: str, merit: Merit
) -> tuple[list[Point], bool]:
    """Each unit's point, and whether the request lies in the plant's set."""
    wanted = Point(abs(request.p_kw), abs(request.q_kvar))
    chosen = total.choose(wanted, priority)
    if cut_kw and chosen != wanted:
        chosen = total.choose(Point(abs(request.p_kw + cut_kw), wanted.q_kvar), priority)
        if not _short_of_the_limit(chosen.p_kw, request.p_kw, cut_kw):
            chosen = total.choose(wanted, priority := "active")
    x, y = total.split(chosen, merit, exact_q=priority == "reactive")
    p_kw = x.clip(0, wanted.p_kw) * math.copysign(1, request.p_kw)
    q_kvar = y.clip(0, wanted.q_kvar) * math.copysign(1, request.q_kvar)
    return list(map(Point, p_kw.tolist(), q_kvar.tolist())), chosen == wanted


def _short_of_the_limit(chosen_kw: float, limit_kw: float, cut_kw: float) -> bool:
    """Whether the point that was chosen for the uncut request will do. If not, P is the limit's.

    Choosing for the cut request would give up P twice. Power that a limit demands comes first.
    """
    return limit_kw * cut_kw > 0 and abs(chosen_kw) <= abs(limit_kw)


def _with_limit(unit: UnitAvailability, region: FeasibleSet, share: Solution) -> Solution:
    if region.request == ZERO:
        return share
    near_kva = 4 * unit.step.p_kw + 1e-4 * region.rules.rating_kva
    return Solution(share.point, region.binding_limit(share.point, near_kva), share.fallbacks)


def _commonest_limit(units: Sequence[UnitAvailability], shares: Sequence[Solution]) -> Limit:
    """The one that holds back the most rating."""
    held_kva: dict[Limit, float] = defaultdict(float)
    for unit, share in zip(units, shares, strict=True):
        if share.limit is not Limit.NONE:
            held_kva[share.limit] += unit.solver.rules.rating_kva
    return max(held_kva, key=held_kva.__getitem__, default=Limit.NONE)
