"""The `units` stage: who gives what while a unit gives less, cannot be reached, or is just back.

A unit that has stopped is simply left out of the allocation. The other cases count toward the
request at what they give, and the rest is allocated to the units that remain. Against the limits
and the cap, though, each counts at its set-point, since it may give that at any moment.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from bessd.config.site import Site
from bessd.config.unit import Converter
from bessd.control.plant.allocation import allocate, sum_of, together
from bessd.control.plant.baseline import between_zero_and
from bessd.control.plant.limiter import Bounds, limited, remaining, share_allowed
from bessd.control.plant.stages import Cause, Restriction, Stage
from bessd.control.readings import ZERO, Point, UnitReadings
from bessd.control.snapshot import Retained, Stateful
from bessd.control.solver.feasible import Limit
from bessd.control.solver.solver import NOTHING, Solution
from bessd.control.unit.availability import UnitAvailability

HOLD_S = 3.0  # a reversion timer of 2 s that counts whole seconds has ended by then
EASE_RESPONSES = 8  # a unit takes up its share over this many of the slowest response time
LONGEST_EASE_S = 30.0
PROBE = 0.03  # of a unit's rating: by less, its shortfall would not be told from noise
NEGLIGIBLE = 1e-3  # of the request


class UnitTracking(Stateful):
    """What is known of one unit from earlier cycles."""

    read_s: Retained[float] = -math.inf  # when its converter last gave a new reading
    held: Retained[Point] = ZERO  # the most that its converter may hold, going by that cycle
    joined_s: float = math.nan  # NaN while it is out of service

    def __init__(self, converter: Converter) -> None:
        timed = converter.profile is not None and converter.profile.fails_safe
        untimed = converter.accept_that_power_stays_on_if_bessd_dies and not timed
        self.hold_s = math.inf if untimed else HOLD_S

    def is_reached(self, readings: UnitReadings) -> bool:
        converter = readings.converter
        return converter is not None and converter.at_s != self.read_s and not readings.driver_error

    def note(self, readings: UnitReadings, sent: Point) -> None:
        """A write may or may not arrive, and the greater of the two points cannot overshoot."""
        if (converter := readings.converter) and self.is_reached(readings):
            self.read_s, self.held = converter.at_s, converter.held
        elif self.read_s == -math.inf:
            return
        if sent.s_kva >= self.held.s_kva:
            self.held = sent


class Sharing(NamedTuple):
    stage: Stage
    solution: Solution  # the sum of the set-points
    shares: list[Solution]


class _Part(NamedTuple):
    sent: Solution
    given: Point


_IDLE = _Part(NOTHING, ZERO)


class Redistribution(Stateful):
    _units: dict[str, UnitTracking]
    expected: Point = ZERO  # what the units are giving in sum, once they have settled

    def __init__(self, site: Site) -> None:
        self._units = {unit.name: UnitTracking(unit.converter) for unit in site.units}
        self._names, self._tracked = list(self._units), list(self._units.values())
        slowest_s = max(unit.converter.response_time_s for unit in site.units)
        self._ease_s = min(EASE_RESPONSES * slowest_s, LONGEST_EASE_S)
        self._period_s = site.control.period_s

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
        if len(units) == 1 and (alone := units[0]) and alone.giving is None:
            solution, shares = allocate(request, (alone,), cut_kw)  # there is no other unit
            self.expected = solution.point
            sharing = Sharing(
                Stage(solution.point, self._at_limit(solution, shares)), solution, shares
            )
        else:
            held = self._held_by_unreachable(now_s, units, readings)
            for point in held.values():
                bounds = remaining(bounds, point)
            sharing = self._among(now_s, request, cut_kw, bounds, units, held)
        if (allowed := share_allowed(sharing.solution.point, bounds)) < 1:
            sharing = self._scaled(sharing, allowed, bounds, units)
        for tracked, own, share in zip(self._tracked, readings, sharing.shares, strict=True):
            tracked.note(own, share.point)
        return sharing

    def _held_by_unreachable(
        self,
        now_s: float,
        units: Sequence[UnitAvailability | None],
        readings: Sequence[UnitReadings],
    ) -> dict[str, Point]:
        # What is written in this cycle acts by the next, so the hold ends a period early.
        return {
            name: tracked.held
            for (name, tracked), unit, own in zip(self._units.items(), units, readings, strict=True)
            if unit is None
            and tracked.held != ZERO
            and not tracked.is_reached(own)
            and now_s + self._period_s - tracked.read_s < tracked.hold_s
        }

    def _among(
        self,
        now_s: float,
        request: Point,
        cut_kw: float,
        bounds: Bounds,
        units: Sequence[UnitAvailability | None],
        held: dict[str, Point],
    ) -> Sharing:
        serving = {index: unit for index, unit in enumerate(units) if unit}
        easing, held_sum = self._easing(now_s, units), sum_of(held.values())
        rest = limited(_less(request, held_sum), bounds) if held else request
        parts, limit = _around(rest, cut_kw, bounds, serving, easing)
        if easing and limit is not Limit.NONE:  # they are needed now
            parts, limit = _around(rest, cut_kw, bounds, serving, {})
        self.expected = sum_of([held_sum, *[part.given for part in parts.values()]])
        shares = [parts.get(index, _IDLE).sent for index in range(len(units))]
        solution = together(shares, limit)
        cause = self._at_limit(solution, shares)
        if not cause and self.expected.distance_kva(request) > NEGLIGIBLE * request.s_kva:
            if weak := [
                self._names[i] for i, part in parts.items() if part.given != part.sent.point
            ]:
                cause = Cause(Restriction.UNDER_DELIVERY, units=tuple(weak))
            elif held:
                cause = Cause(Restriction.UNREACHABLE, units=tuple(held))
        return Sharing(Stage(self.expected, cause), solution, shares)

    def _easing(self, now_s: float, units: Sequence[UnitAvailability | None]) -> dict[int, float]:
        """The units that have just joined, and how much of its share each may take."""
        easing = {}
        for index, (tracked, unit) in enumerate(zip(self._tracked, units, strict=True)):
            if unit is None:
                tracked.joined_s = math.nan
            elif math.isnan(tracked.joined_s):
                tracked.joined_s = -math.inf if self.expected == ZERO else now_s - self._period_s
            if now_s - tracked.joined_s < self._ease_s:
                easing[index] = (now_s - tracked.joined_s) / self._ease_s
        return easing

    def _at_limit(self, solution: Solution, shares: list[Solution]) -> Cause | None:
        if (limit := solution.limit) is Limit.NONE:
            return None
        pairs = zip(self._names, shares, strict=True)
        return Cause(limit, units=tuple([name for name, share in pairs if share.limit is limit]))

    def _scaled(
        self,
        sharing: Sharing,
        allowed: float,
        bounds: Bounds,
        units: Sequence[UnitAvailability | None],
    ) -> Sharing:
        """The last check has found too much in the sum. Each unit's guard passes its new point."""
        total = sharing.solution.point
        limit = Limit.EXPORT if total.p_kw > 0 else Limit.IMPORT
        limit = Limit.MAX_REQUEST if total.s_kva > bounds.cap_kva else limit
        shares = [
            unit.solver.solve(share.point.times(allowed), unit.now, unit.step) if unit else share
            for unit, share in zip(units, sharing.shares, strict=True)
        ]
        solution = together(shares, limit)
        self.expected = solution.point
        return Sharing(Stage(solution.point, Cause(limit)), solution, shares)


def _around(
    request: Point,
    cut_kw: float,
    bounds: Bounds,
    units: dict[int, UnitAvailability],
    easing: dict[int, float],
) -> tuple[dict[int, _Part], Limit]:
    """Allocate, settle the units that will give less than that, and allocate the rest again."""
    parts: dict[int, _Part] = {}
    free, limit = dict(units), Limit.NONE
    while free:
        solution, shares = allocate(request, list(free.values()), cut_kw)
        limit, settled = solution.limit, []
        for (index, unit), share in zip(free.items(), shares, strict=True):
            parts[index] = part = _Part(share, _given(share.point, unit.giving))
            if index in easing or part.given != share.point:
                settled.append(index)
        if len(settled) in (0, len(free)):
            break
        spare = remaining(bounds, request)
        for index in settled:
            unit, share = free.pop(index), parts[index].sent
            sent = _cut_back(unit, share, easing.get(index, 1.0), spare, len(settled))
            parts[index] = _Part(sent, _given(sent.point, unit.giving))
            bounds = remaining(bounds, sent.point)
            request = _less(request, parts[index].given)
        request = limited(request, bounds)
    return parts, limit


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


def _less(request: Point, given: Point) -> Point:
    """No unit opposes the request, nor makes up for one that does, which may stop at any time."""
    return Point(
        between_zero_and(request.p_kw, request.p_kw - given.p_kw),
        between_zero_and(request.q_kvar, request.q_kvar - given.q_kvar),
    )
