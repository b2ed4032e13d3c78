"""The allocation among units of which some give less than their share.

A weak unit counts toward the request at what it gives. A unit that is joining or leaving takes
only a part of its share. The rest is allocated again to the units that remain.
"""

import math
from typing import NamedTuple

from bessd.control.plant.allocation import allocate, is_short, sum_of
from bessd.control.plant.allocation.held_set import HeldSet
from bessd.control.plant.baseline import between_zero_and
from bessd.control.plant.limiter import Bounds, limited, remaining
from bessd.control.readings import Point
from bessd.control.solver.feasible import Limit
from bessd.control.solver.solver import Solution
from bessd.control.unit.availability import UnitAvailability

PROBE = 0.03  # of a unit's rating: by less, its shortfall would not stand out from noise

# Each is by the unit's place in the site file.
Units = dict[int, UnitAvailability]
Shares = dict[int, Solution]
Easing = dict[int, float]  # how much of its share a unit may take while it is joining or leaving


class Demand(NamedTuple):
    """What some units are to give together."""

    request: Point
    cut_kw: float  # what a limit has taken off the request
    bounds: Bounds  # for the sum of their set-points


def reallocate(
    demand: Demand, units: Units, easing: Easing, held: HeldSet | None = None
) -> tuple[Shares, Limit]:
    """A unit that is joining or leaving takes more than its part only if that is needed."""
    easing = {index: share for index, share in easing.items() if index in units}
    shares, limit = _around(demand, units, easing, held)
    if easing and not _meets(demand, units, shares, limit):
        shares, limit = _easing_last(demand, units, easing)
        if not _meets(demand, units, shares, limit):
            shares, limit = _around(demand, units, {})
    return shares, limit


def sum_sent(shares: Shares) -> Point:
    return sum_of([share.point for share in shares.values()])


def sum_given(shares: Shares, units: Units) -> Point:
    return sum_of([_given(share.point, units[index].giving) for index, share in shares.items()])


def less(request: Point, given: Point) -> Point:
    """No unit opposes the request, nor makes up for one that does, which may stop at any time."""
    return Point(
        between_zero_and(request.p_kw, request.p_kw - given.p_kw),
        between_zero_and(request.q_kvar, request.q_kvar - given.q_kvar),
    )


def _meets(demand: Demand, units: Units, shares: Shares, limit: Limit) -> bool:
    given = sum_given(shares, units)
    return limit is Limit.NONE and not is_short(given, demand.request, units.values())


def _easing_last(demand: Demand, units: Units, easing: Easing) -> tuple[Shares, Limit]:
    """A unit that is joining or leaving gets only what the others cannot give."""
    others = {index: unit for index, unit in units.items() if index not in easing}
    shares = _around(demand, others, {})[0]
    bounds = remaining(demand.bounds, sum_sent(shares))
    rest = limited(less(demand.request, sum_given(shares, units)), bounds)
    last = {index: units[index] for index in easing}
    more, limit = _around(Demand(rest, demand.cut_kw, bounds), last, {})
    return shares | more, limit


def _around(
    demand: Demand, units: Units, easing: Easing, held: HeldSet | None = None
) -> tuple[Shares, Limit]:
    """Allocate, settle the units that will give less than that, and allocate the rest again."""
    request, bounds = demand.request, demand.bounds
    shares: Shares = {}
    free, limit = dict(units), Limit.NONE
    while free:
        solution, allocated = allocate(request, list(free.values()), demand.cut_kw, held)
        limit, settled, held = solution.limit, [], None
        for (index, unit), share in zip(free.items(), allocated, strict=True):
            shares[index] = share
            if index in easing or (unit.giving and _given(share.point, unit.giving) != share.point):
                settled.append(index)
        if len(settled) in (0, len(free)):
            break
        spare = remaining(bounds, request)
        for index in settled:
            unit = free.pop(index)
            sent = _cut_back(unit, shares[index], easing.get(index, 1.0), spare, len(settled))
            shares[index], bounds = sent, remaining(bounds, sent.point)
            request = less(request, _given(sent.point, unit.giving))
        request = limited(request, bounds)
    return shares, limit


def _cut_back(
    unit: UnitAvailability, share: Solution, eased: float, spare: Bounds, among: int
) -> Solution:
    """A weak unit is sent more than it gives, or its recovery would never show.

    Near a limit that is only a little more, since the other units must leave that much free.
    """
    point, least_kva = share.point.times(eased), PROBE * unit.solver.rules.rating_kva
    given = _given(point, unit.giving)
    spare_kw = min(spare.high_kw if point.p_kw > 0 else -spare.low_kw, spare.cap_kva)
    most_kw = abs(given.p_kw) + max(spare_kw / among, least_kva)
    most_kvar = abs(given.q_kvar) + max(spare.cap_kva / among, least_kva)
    point = Point(
        min(max(point.p_kw, -most_kw), most_kw), min(max(point.q_kvar, -most_kvar), most_kvar)
    )
    return share if point == share.point else unit.solver.solve(point, unit.now, unit.step)


def _given(sent: Point, giving: Point | None) -> Point:
    if giving is None:
        return sent
    p_kw, q_kvar = (
        own if math.isnan(most) else between_zero_and(own, most)
        for own, most in zip(sent, giving, strict=True)
    )
    return Point(p_kw, q_kvar)
