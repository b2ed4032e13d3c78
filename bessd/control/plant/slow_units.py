"""The shares of the units that take a set-point only once in their interval.

The slowest go first. A unit whose turn it is takes its share of what is left, as if every unit
that is no slower could follow. Any other keeps what it holds. The rest is left to the faster
units, which so give the fast part of each change. Only a cut does not wait for a unit's turn.
"""

from collections.abc import Callable
from typing import NamedTuple

from bessd.control.plant.allocation import sum_of
from bessd.control.plant.limiter import Bounds, remaining, share_allowed
from bessd.control.readings import ZERO, Point
from bessd.control.solver import guard
from bessd.control.solver.feasible import FeasibleSet
from bessd.control.solver.solver import NOTHING, Solution
from bessd.control.unit.availability import UnitAvailability

CUT_TO = 0.98  # of what is allowed: after a cut out of turn, noise must not call for the next

Units = dict[int, UnitAvailability]


class SlowShares(NamedTuple):
    shares: dict[int, Solution]
    spare: Bounds  # for the units that follow in every cycle


def slow_shares(
    request: Point,
    bounds: Bounds,
    units: Units,
    share_of_rest: Callable[[dict[int, Solution], Units], dict[int, Solution]],
) -> SlowShares:
    """`share_of_rest` allocates to some units what is left beside the shares of the others."""
    kept = {index: _kept(unit, unit.holds, request) for index, unit in units.items() if unit.holds}
    shares = _within(kept, bounds, units, CUT_TO)
    spare, slower = _beside(bounds, shares), dict[int, Solution]()
    intervals_s = {index: unit.solver.rules.interval_s for index, unit in units.items()}
    for interval_s in sorted(set(intervals_s.values()) - {0.0}, reverse=True):
        alike = [index for index in units if intervals_s[index] == interval_s]
        if due := [index for index in alike if index not in shares]:
            no_slower = {i: unit for i, unit in units.items() if intervals_s[i] <= interval_s}
            wanted = share_of_rest(slower, no_slower)
            taken = _within({index: wanted[index] for index in due}, spare, units, 1.0)
            shares.update(taken)
            spare = _beside(spare, taken)
        slower.update({index: shares[index] for index in alike})
    return SlowShares(shares, spare)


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


def _within(
    shares: dict[int, Solution], bounds: Bounds, units: Units, margin: float
) -> dict[int, Solution]:
    allowed = share_allowed(sum_of([share.point for share in shares.values()]), bounds)
    if allowed == 1:
        return shares
    return {index: _scaled(units[index], own, allowed * margin) for index, own in shares.items()}


def _scaled(unit: UnitAvailability, share: Solution, by: float) -> Solution:
    point = unit.solver.solve(share.point.times(by), unit.now, unit.step).point
    return share._replace(point=point)


def _beside(bounds: Bounds, shares: dict[int, Solution]) -> Bounds:
    return remaining(bounds, sum_of([share.point for share in shares.values()]))
