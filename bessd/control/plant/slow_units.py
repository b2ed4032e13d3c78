"""The shares of the units that take a set-point only once in their interval.

The slowest go first. A unit whose turn it is takes its share of what is left, as if every unit
that is no slower could follow. Any other keeps what it holds. The rest is left to the faster
units, which so give the fast part of each change. Only a cut does not wait for a unit's turn.
"""

from bessd.control.plant.allocation import is_short
from bessd.control.plant.limiter import Bounds, limited, remaining, share_allowed
from bessd.control.plant.reallocation import (
    Demand,
    Easing,
    Shares,
    Units,
    less,
    reallocate,
    sum_given,
    sum_sent,
)
from bessd.control.readings import ZERO, Point
from bessd.control.solver import guard
from bessd.control.solver.feasible import FeasibleSet, Limit
from bessd.control.solver.solver import NOTHING, Solution
from bessd.control.unit.availability import UnitAvailability

CUT_TO = 0.98  # of what is allowed: after a cut out of turn, noise must not call for the next


def by_speed(demand: Demand, units: Units, easing: Easing) -> tuple[Shares, Limit, list[int]]:
    """Also the slow units whose next turn will bring the sum nearer to the request."""
    request, limit = demand.request, Limit.NONE
    slow, spare = _slow_shares(demand, units, easing)
    shares = dict(slow)
    if fast := {index: unit for index, unit in units.items() if index not in slow}:
        # They may have to take back what the slow units still give too much.
        rest = limited(request.minus(sum_given(slow, units)), spare)
        cut_kw = demand.cut_kw if rest.p_kw * request.p_kw > 0 else 0.0
        faster, limit = reallocate(Demand(rest, cut_kw, spare), fast, easing)
        shares.update(faster)
    given = sum_given(shares, units)
    if not is_short(given, request, units.values()):
        return shares, Limit.NONE, []
    too_much = given.s_kva > request.s_kva
    waiting = [index for index, own in slow.items() if too_much or own.limit is Limit.NONE]
    if waiting:
        return shares, limit, [] if any(units[index].giving for index in waiting) else waiting
    return shares, next(iter(slow.values())).limit if limit is Limit.NONE else limit, []


def _slow_shares(demand: Demand, units: Units, easing: Easing) -> tuple[Shares, Bounds]:
    """And the bounds that these leave to the units that follow in every cycle."""
    request, bounds = demand.request, demand.bounds
    kept = {index: _kept(unit, unit.holds, request) for index, unit in units.items() if unit.holds}
    shares = _within(kept, bounds, units, CUT_TO)
    spare = remaining(bounds, sum_sent(shares))
    slower: Shares = {}
    intervals_s = {index: unit.solver.rules.interval_s for index, unit in units.items()}
    for interval_s in sorted(set(intervals_s.values()) - {0.0}, reverse=True):
        alike = [index for index in units if intervals_s[index] == interval_s]
        if due := [index for index in alike if index not in shares]:
            no_slower = {i: unit for i, unit in units.items() if intervals_s[i] <= interval_s}
            rest = Demand(less(request, sum_given(slower, units)), demand.cut_kw, bounds)
            wanted = reallocate(rest, no_slower, easing)[0]
            taken = _within({index: wanted[index] for index in due}, spare, units, 1.0)
            shares.update(taken)
            spare = remaining(spare, sum_sent(taken))
        slower.update({index: shares[index] for index in alike})
    return shares, spare


def _kept(unit: UnitAvailability, held: Solution, request: Point) -> Solution:
    """What it holds, as far as that goes the way of the request and its own limits allow it."""
    p_kw, q_kvar = held.point
    point = Point(
        p_kw if p_kw * request.p_kw > 0 else 0.0, q_kvar if q_kvar * request.q_kvar > 0 else 0.0
    )
    if point == ZERO:
        return NOTHING
    if guard.admit(FeasibleSet(unit.solver.rules, unit.now, point), point, unit.step) == point:
        return held if point == held.point else Solution(point, NOTHING.limit)
    allowed = unit.solver.solve(point, unit.now, unit.step)
    return _scaled(unit, allowed, CUT_TO)


def _within(shares: Shares, bounds: Bounds, units: Units, margin: float) -> Shares:
    allowed = share_allowed(sum_sent(shares), bounds)
    if allowed == 1:
        return shares
    return {index: _scaled(units[index], own, allowed * margin) for index, own in shares.items()}


def _scaled(unit: UnitAvailability, share: Solution, by: float) -> Solution:
    point = unit.solver.solve(share.point.times(by), unit.now, unit.step).point
    return share._replace(point=point)
