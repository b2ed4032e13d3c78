"""When a unit does not give its share, or is just back: who gives what in the meantime.

A unit that has stopped is simply left out of the allocation. The other cases are counted at what
they give, and the rest of the request is allocated to the units that remain.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from bessd.config.site import Site
from bessd.config.unit import Converter
from bessd.control.plant.allocation import allocate, sum_of, together
from bessd.control.plant.connection.offset import Span
from bessd.control.plant.connection.point import Steered
from bessd.control.plant.headroom import between_zero_and
from bessd.control.readings import ZERO, ConverterReading, Point, UnitReadings
from bessd.control.solver.feasible import Limit
from bessd.control.solver.solver import NOTHING, Solution
from bessd.control.unit.outcome import UnitAvailability

HOLD_S = 3.0  # a reversion timer of 2 s that counts whole seconds has ended by then
EASE_RESPONSES = 8  # a unit takes up its share over this many of the slowest response time
LONGEST_EASE_S = 30.0
PROBE = 0.06  # of a unit's rating: by less, its shortfall would not be told from noise


class _UnitTracking:
    """What is known of one unit from earlier cycles."""

    def __init__(self, converter: Converter) -> None:
        timed = converter.profile is not None and converter.profile.fails_safe
        untimed = converter.accept_that_power_stays_on_if_bessd_dies and not timed
        self.hold_s = math.inf if untimed else HOLD_S
        self.heard: ConverterReading | None = None
        self.fresh = False  # it has been heard in this cycle
        self.last = ZERO  # what it was to give, in the cycle in which it was last heard
        self.joined_s = math.nan  # NaN while it is out of service

    def hears(self, reading: ConverterReading | None) -> bool:
        self.fresh = not (reading and self.heard and reading.at_s == self.heard.at_s)
        self.heard = reading
        return self.fresh

    def held(self) -> Point:
        """Its last write may or may not have arrived, and the greater cannot overshoot."""
        before = self.heard.held if self.heard else ZERO
        return max(self.last, before, key=lambda point: point.s_kva)


class _Ask(NamedTuple):
    point: Point
    cut_kw: float  # what a limit has taken off its P
    spare_kw: float  # the room from there to the limit


class _Part(NamedTuple):
    told: Solution
    given: Point


_IDLE = _Part(NOTHING, ZERO)


class Redistribution:
    def __init__(self, site: Site) -> None:
        self._seats = [_UnitTracking(unit.converter) for unit in site.units]
        slowest_s = max(unit.converter.response_time_s for unit in site.units)
        self._ease_s = min(EASE_RESPONSES * slowest_s, LONGEST_EASE_S)
        self._period_s = site.control.period_s
        self.expected = ZERO  # what the units are giving in sum, once they have settled

    def share_out(
        self,
        now_s: float,
        steered: Steered,
        offers: Sequence[UnitAvailability | None],
        readings: Sequence[UnitReadings],
        room: Span,
    ) -> tuple[Solution, list[Solution]]:
        """The sum of the set-points, and each unit's. A unit out of service offers None."""
        request, cut_by, cut_kw = steered.point, steered.cut_by, steered.cut_kw
        if len(offers) == 1 and (alone := offers[0]) and alone.giving is None:
            solution, shares = allocate(request, (alone,), cut_kw)  # there is nobody to hand to
            self.expected = solution.point
            if self._seats[0].hears(readings[0].converter):
                self._seats[0].last = solution.point
        else:
            spare_kw = room.high - request.p_kw if request.p_kw > 0 else request.p_kw - room.low
            solution, shares = self._among(now_s, _Ask(request, cut_kw, spare_kw), offers, readings)
        if cut_by is not Limit.NONE and solution.limit is Limit.NONE:
            solution = solution._replace(limit=cut_by)
        return solution, shares

    def _among(
        self,
        now_s: float,
        ask: _Ask,
        offers: Sequence[UnitAvailability | None],
        readings: Sequence[UnitReadings],
    ) -> tuple[Solution, list[Solution]]:
        held, serving, easing = self._take_seats(now_s, offers, readings)
        ask = ask._replace(point=_less(ask.point, held))
        parts, limit = _around(ask, serving, easing)
        if easing and limit is not Limit.NONE:  # they are needed now
            parts, limit = _around(ask, serving, {})
        self.expected = sum_of([held, *(part.given for part in parts.values())])
        shares = []
        for index, seat in enumerate(self._seats):
            told, given = parts.get(index, _IDLE)
            shares.append(told)
            if seat.fresh:
                seat.last = given
        return together(shares, limit), shares

    def _take_seats(
        self,
        now_s: float,
        offers: Sequence[UnitAvailability | None],
        readings: Sequence[UnitReadings],
    ) -> tuple[Point, dict[int, UnitAvailability], dict[int, float]]:
        """What unreachable units hold, those in service, and how far in the newcomers are."""
        held, serving, easing = ZERO, {}, {}
        for index, (seat, offer) in enumerate(zip(self._seats, offers, strict=True)):
            seat.hears(reading := readings[index].converter)
            if offer:
                if math.isnan(seat.joined_s):
                    seat.joined_s = -math.inf if self.expected == ZERO else now_s - self._period_s
                if now_s - seat.joined_s < self._ease_s:
                    easing[index] = (now_s - seat.joined_s) / self._ease_s
                serving[index] = offer
                continue
            seat.joined_s = math.nan
            # What is written in this cycle acts by the next, so the hold ends a period early.
            if reading and not seat.fresh and now_s + self._period_s - reading.at_s < seat.hold_s:
                held = sum_of((held, seat.held()))
        return held, serving, easing


def _around(
    ask: _Ask, offers: dict[int, UnitAvailability], easing: dict[int, float]
) -> tuple[dict[int, _Part], Limit]:
    """Allocate, settle the units that will give less than that, and allocate the rest again."""
    parts: dict[int, _Part] = {}
    request, free, limit = ask.point, dict(offers), Limit.NONE
    while free:
        (_, limit, _), shares = allocate(request, list(free.values()), ask.cut_kw)
        settled = []
        for (index, offer), share in zip(free.items(), shares, strict=True):
            parts[index] = part = _Part(share, _given(share.point, offer.giving))
            if index in easing or part.given != share.point:
                settled.append(index)
        if len(settled) in (0, len(free)):
            break
        for index in settled:
            offer, share = free.pop(index), parts[index].told
            told = _cut_back(offer, share, easing.get(index, 1.0), ask.spare_kw / len(offers))
            parts[index] = _Part(told, _given(told.point, offer.giving))
            request = _less(request, parts[index].given)
    return parts, limit


def _cut_back(offer: UnitAvailability, share: Solution, eased: float, spare_kw: float) -> Solution:
    """A short unit is told more than it gives, or its recovery would never show.

    That recovery must not take the plant far past a limit at the connection point.
    """
    point = Point(share.point.p_kw * eased, share.point.q_kvar * eased)
    more_kw = max(spare_kw, PROBE * offer.solver.rules.rating_kva)
    most_kw = abs(_given(point, offer.giving).p_kw) + more_kw
    if abs(point.p_kw) > most_kw:
        point = Point(math.copysign(most_kw, point.p_kw), point.q_kvar)
    return share if point == share.point else offer.solver.solve(point, offer.now, offer.step)


def _given(told: Point, giving: Point | None) -> Point:
    if giving is None:
        return told
    p_kw, q_kvar = (
        own if math.isnan(most) else between_zero_and(own, most)
        for own, most in zip(told, giving, strict=True)
    )
    return Point(p_kw, q_kvar)


def _less(request: Point, given: Point) -> Point:
    """No unit opposes the request, nor makes up for one that does, which may stop at any time."""
    return Point(
        between_zero_and(request.p_kw, request.p_kw - given.p_kw),
        between_zero_and(request.q_kvar, request.q_kvar - given.q_kvar),
    )
