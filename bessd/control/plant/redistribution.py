"""The `units` stage: who gives what while a unit gives less, cannot be reached, or is just back.

A unit that has stopped is simply left out of the allocation. The other cases count toward the
request at what they give, and the rest is allocated to the units that remain. Against the limits
and the cap, though, each counts at its set-point, since it may give that at any moment.
A slow unit counts in the same way between its turns.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from bessd.config.site import Site
from bessd.control.plant.allocation import allocate, is_short, sum_of, together
from bessd.control.plant.allocation.held_set import HeldSet
from bessd.control.plant.limiter import Bounds, limited, share_allowed
from bessd.control.plant.reallocation import Demand, Easing, less, reallocate, sum_given
from bessd.control.plant.slow_units import by_speed
from bessd.control.plant.stages import Cause, Restriction, Stage
from bessd.control.plant.tracking import NOTHING_HELD, HeldRange, UnitTracking, added, beside
from bessd.control.readings import ZERO, Point, UnitReadings
from bessd.control.snapshot import Stateful
from bessd.control.solver import guard
from bessd.control.solver.feasible import FeasibleSet, Limit
from bessd.control.solver.solver import NOTHING, Solution
from bessd.control.unit.availability import UnitAvailability

EASE_RESPONSES = 8  # a unit takes up its share over this many of the slowest response time
LONGEST_EASE_S = 30.0
RETIRED_S = 60.0  # then it joins again, as after a change-over to a node with the old site file


class Sharing(NamedTuple):
    stage: Stage
    solution: Solution  # the sum of the set-points
    shares: list[Solution]


def ease_s(site: Site) -> float:
    """How long a unit takes to take up its share, or to give it up."""
    slowest_s = max(unit.converter.response_time_s for unit in site.units)
    interval_s = max(unit.converter.interval_s for unit in site.units)
    return min(EASE_RESPONSES * slowest_s + interval_s, LONGEST_EASE_S)


class Redistribution(Stateful):
    _units: dict[str, UnitTracking]
    _plant_set: HeldSet
    expected: Point = ZERO  # what the units are giving in sum, once they have settled

    def __init__(self, site: Site) -> None:
        self._ease_s, self._period_s = ease_s(site), site.control.period_s
        self._units = {u.name: UnitTracking(u.converter, self._period_s) for u in site.units}
        self._plant_set = HeldSet(self._period_s)
        self._names, self._tracked = list(self._units), list(self._units.values())
        self._slow = [index for index, own in enumerate(self._tracked) if own.interval_s]

    def retire(self, now_s: float, unit: str) -> None:
        self._units[unit].retired_s = now_s

    def may_hold_power(self, now_s: float, unit: str) -> bool:
        return self._units[unit].may_hold_power(now_s)

    def share_out(
        self,
        now_s: float,
        request: Point,
        cut_kw: float,
        bounds: Bounds,
        units: Sequence[UnitAvailability | None],
        readings: Sequence[UnitReadings],
    ) -> Sharing:
        """A limit has taken `cut_kw` off the request. A unit out of service is None."""
        # What is written in this cycle acts by the next, so a hold ends a period early.
        held = [
            tracked.may_hold(now_s + self._period_s, own)
            for tracked, own in zip(self._tracked, readings, strict=True)
        ]
        silent = [
            index
            for index, own in enumerate(held)
            if own != NOTHING_HELD and self._tracked[index].is_silent(now_s, readings[index])
        ]
        if len(units) == 1 and (alone := units[0]) and alone.giving is None and not self._slow:
            solution, shares = allocate(request, (alone,), cut_kw)  # there is no other unit
            self._tracked[0].joined_s = -math.inf
            stage = Stage(solution.point, self._at_limit(request, solution, shares, units))
            sharing = Sharing(stage, solution, shares)
        else:
            sharing = self._among(now_s, Demand(request, cut_kw, bounds), units, held, silent)
        sharing = self._checked(sharing, bounds, units, held, silent)
        self.expected = sharing.stage.output
        for tracked, own, share in zip(self._tracked, readings, sharing.shares, strict=True):
            tracked.note(own, share.point)
        return sharing

    def sent(self, sharing: Sharing, sent: list[Solution]) -> Sharing:
        """A unit that fails as it sends its share sends zero instead."""
        if sent == sharing.shares:
            return sharing
        failed = [index for index, share in enumerate(sharing.shares) if share != sent[index]]
        cause = Cause(Restriction.OUT_OF_SERVICE, units=self._named(failed))
        sharing = _with_shares(sharing, sent, cause)
        self.expected = sharing.stage.output
        return sharing

    def _among(
        self,
        now_s: float,
        demand: Demand,
        units: Sequence[UnitAvailability | None],
        held: list[HeldRange],
        silent: list[int],
    ) -> Sharing:
        serving = {index: unit for index, unit in enumerate(units) if unit}
        lost = [index for index in silent if units[index] is None]
        request, theirs = demand.request, added([held[index] for index in lost])
        if lost:
            rest = less(request, theirs.nearest(request))
            bounds = beside(demand.bounds, theirs, rest)
            demand = Demand(limited(rest, bounds), demand.cut_kw, bounds)
        easing, waiting = self._easing(now_s, units), list[int]()
        if any(index in serving for index in self._slow):
            sent, limit, waiting = by_speed(demand, serving, easing)
        else:
            sent, limit = reallocate(demand, serving, easing, self._plant_set)
        given = sum_of([theirs.low, theirs.high, sum_given(sent, serving)])
        shares = [sent.get(index, NOTHING) for index in range(len(units))]
        solution = together(shares, limit)
        cause = self._at_limit(demand.request, solution, shares, units)
        if waiting:
            cause = Cause(Restriction.SLOW_UNIT, units=self._named(waiting))
        if not cause and is_short(given, request, serving.values()):
            if weak := [i for i, unit in serving.items() if unit.giving]:
                cause = Cause(Restriction.UNDER_DELIVERY, units=self._named(weak))
            elif lost:
                cause = Cause(Restriction.UNREACHABLE, units=self._named(lost))
        return Sharing(Stage(given, cause), solution, shares)

    def _easing(self, now_s: float, units: Sequence[UnitAvailability | None]) -> Easing:
        easing = {}
        for index, (tracked, unit) in enumerate(zip(self._tracked, units, strict=True)):
            if unit is None:
                tracked.joined_s = math.nan
            elif math.isnan(tracked.joined_s):
                tracked.joined_s = -math.inf if self.expected == ZERO else now_s - self._period_s
            if now_s - tracked.retired_s > RETIRED_S:
                tracked.retired_s, tracked.joined_s = math.inf, now_s
            share = min(now_s - tracked.joined_s, tracked.retired_s + self._ease_s - now_s)
            if unit and share < self._ease_s:
                easing[index] = max(share, 0.0) / self._ease_s
        return easing

    def _at_limit(
        self,
        request: Point,
        solution: Solution,
        shares: list[Solution],
        units: Sequence[UnitAvailability | None],
    ) -> Cause | None:
        if (limit := solution.limit) is not Limit.NONE:
            behind = [index for index, share in enumerate(shares) if share.limit is limit]
            return Cause(limit, units=self._named(behind))
        for axis, asked in enumerate(request):  # a converter may take no set-point on one axis
            if asked and not solution.point[axis]:
                steps = {index: unit.step[axis] for index, unit in enumerate(units) if unit}
                if steps and not any(steps.values()):
                    no_p = Limit.P_MAX if asked > 0 else Limit.P_MIN
                    lacking = self._named(list(steps))
                    return Cause(Restriction.NO_REACTIVE if axis else no_p, units=lacking)
        return None

    def _named(self, indices: list[int]) -> tuple[str, ...]:
        return tuple([self._names[index] for index in indices])

    def _checked(
        self,
        sharing: Sharing,
        bounds: Bounds,
        units: Sequence[UnitAvailability | None],
        held: list[HeldRange],
        silent: list[int],
    ) -> Sharing:
        """The last check on the sum: as it is sent, and if the unanswered writes do not arrive."""
        require_finite(total := sharing.solution.point)
        if (allowed := share_allowed(total, bounds)) < 1:
            cause = Cause(Limit.EXPORT if total.p_kw > 0 else Limit.IMPORT)
            if total.s_kva > bounds.cap_kva:
                cause = Cause(Limit.MAX_REQUEST)
            sharing = _scaled(sharing, [ZERO] * len(units), allowed, cause, units)
        if unanswered := [index for index, own in enumerate(held) if own != NOTHING_HELD]:
            why = Restriction.UNREACHABLE if silent else Restriction.SLOW_UNIT
            cause = Cause(why, units=self._named(silent or unanswered))
            sharing = _beside_held(sharing, bounds, held, cause, units)
            if silent and silent != unanswered:  # the slow units that do answer must give way too
                theirs = [own if i in silent else NOTHING_HELD for i, own in enumerate(held)]
                sharing = _beside_held(sharing, bounds, theirs, cause, units)
        return sharing


def require_finite(point: Point) -> None:
    if not math.isfinite(point.s_kva):
        raise ArithmeticError(f"the set-point is {point.p_kw} kW, {point.q_kvar} kvar")


def _beside_held(
    sharing: Sharing,
    bounds: Bounds,
    held: list[HeldRange],
    cause: Cause,
    units: Sequence[UnitAvailability | None],
) -> Sharing:
    """What is sent beyond these ranges must fit in what they leave of the bounds."""
    kept = [own.nearest(share.point) for own, share in zip(held, sharing.shares, strict=True)]
    more = sum_of([share.point.minus(own) for share, own in zip(sharing.shares, kept, strict=True)])
    allowed = share_allowed(more, beside(bounds, added(held), more))
    return _scaled(sharing, kept, allowed, cause, units) if allowed < 1 else sharing


def _scaled(
    sharing: Sharing,
    kept: list[Point],
    allowed: float,
    cause: Cause,
    units: Sequence[UnitAvailability | None],
) -> Sharing:
    """Cut what each share has beyond `kept`. No solver takes part, for one may be at fault."""
    shares = []
    for unit, share, own in zip(units, sharing.shares, kept, strict=True):
        if unit and share.point != own:
            point = own.times(1 - allowed).plus(share.point.times(allowed))
            admitted = guard.admit(
                FeasibleSet(unit.solver.rules, unit.now, point), point, unit.step
            )
            share = share._replace(point=admitted or ZERO)
        shares.append(share)
    return _with_shares(sharing, shares, cause)


def _with_shares(sharing: Sharing, shares: list[Solution], cause: Cause) -> Sharing:
    limit = cause.limit if isinstance(cause.limit, Limit) else sharing.solution.limit
    solution = together(shares, limit)
    given = sharing.stage.output.minus(sharing.solution.point).plus(solution.point)
    is_cut = is_short(given, sharing.stage.output, [])  # both sums are rounded already
    return Sharing(Stage(given, cause if is_cut else sharing.stage.cause), solution, shares)
