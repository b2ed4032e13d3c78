"""The `baseline` stage: what the sold services leave of the dispatch, and charge management."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from bessd.config.services.entry import Sides
from bessd.control.plant.limiter import Bounds, other_leg
from bessd.control.plant.pool import Pool
from bessd.control.plant.stages import Cause, Restriction
from bessd.control.readings import ZERO, Point
from bessd.control.services.base import BaseService
from bessd.control.services.reservation import reservation_of
from bessd.control.services.scheduler import ServiceScheduler
from bessd.control.snapshot import Stateful
from bessd.control.solver.feasible import Limit

SPEND_S = 120.0  # spare energy is spent no faster, since the endurance is renewed only now and then
AHEAD_S = 2.0  # by which room is made early, since a grant is renewed only once a second


class GridCodeTerms(NamedTuple):
    """What a grant must allow for, on a site with ramps or reactive modes."""

    wall_s: float = math.nan
    kw_per_s: float = math.inf  # the baseline's ramp
    behind_kw: float = 0.0  # the baseline that is given, less the one that was last granted
    q_kvar: float | None = None  # the reactive mode's, which is not the baseline's to cut


class _Cut(NamedTuple):
    """A point, and the last limit that has changed it."""

    point: Point
    limit: Limit | Restriction | None = None

    def to(self, point: Point, limit: Limit | Restriction) -> "_Cut":
        return self if point == self.point else _Cut(point, limit)

    def p_to(self, p_kw: float, limit: Limit | Restriction) -> "_Cut":
        return self.to(Point(p_kw, self.point.q_kvar), limit)


class Baseline(Stateful):
    """A product's own baseline has power reserved for it. Any other takes what is left."""

    dispatch: Point = ZERO  # as much of it as is granted
    cause: Cause | None = None  # if that is less than was ordered
    _unreserved_kw: float = 0.0  # the charge management that has no power reserved

    def __init__(self, scheduler: ServiceScheduler) -> None:
        self._scheduler = scheduler

    def clear(self) -> None:
        self.dispatch, self.cause, self._unreserved_kw = ZERO, None, 0.0
        for service in self._scheduler.awake:
            service.granted = service.held_kw = 0.0

    def grant(
        self, ordered: Point, pool: Pool, bounds: Bounds, forecasting: bool, code: GridCodeTerms
    ) -> None:
        active, awake, unreserved = self._scheduler.active, self._scheduler.awake, []
        for service in awake:
            service.granted = float(service.active and service.sold is not None)
            # A target band gives way to a dispatch, or the two would only cancel out.
            if service.baseline_kw and not service.granted and (service.sold or not ordered.p_kw):
                unreserved.append(service)
        if ordered == ZERO and not unreserved and not self._unreserved_kw and self.dispatch == ZERO:
            self.cause = None
            return
        asked = ordered if code.q_kvar is None else Point(ordered.p_kw, 0.0)
        spare_kw = within_energy(asked.p_kw, awake, code.kw_per_s)
        cut = _Cut(asked).p_to(spare_kw, Restriction.SOLD_ENERGY)
        dispatch_kw = cut.point.p_kw
        wanted_kw = dispatch_kw + sum([service.baseline_kw for service in unreserved])
        if unreserved:
            cut = _Cut(Point(wanted_kw, asked.q_kvar), cut.limit)
            cut = cut.p_to(within_energy(wanted_kw, active, code.kw_per_s), Restriction.SOLD_ENERGY)
        if forecasting or any(service.holds_baseline for service in active):
            present_kw = self.dispatch.p_kw + self._unreserved_kw + code.behind_kw
            held_kw = between_zero_and(present_kw, cut.point.p_kw)
            cut = cut.p_to(held_kw, Restriction.FORECAST if forecasting else Restriction.EVENT)
        reserved = self._reserved_ahead(code)
        (p_kw, q_kvar), limit = _within_power(cut, reserved, self._first_kvar(code), pool, bounds)
        q_kvar = q_kvar if code.q_kvar is None else ordered.q_kvar

        share = p_kw / wanted_kw if wanted_kw else 1.0
        self.dispatch = Point(dispatch_kw * share + 0.0 if unreserved else p_kw, q_kvar)
        self._unreserved_kw = p_kw - self.dispatch.p_kw
        self.cause = None
        if limit and self.dispatch != ordered:
            kinds = dict.fromkeys([s.entry.kind for s in awake if s.sold])
            self.cause = Cause(limit, services=tuple(kinds))
        for service in unreserved:
            service.granted = share
        for service in active:
            service.held_kw = p_kw

    def beside_sold(
        self, p_kw: float, pool: Pool, bounds: Bounds, code: GridCodeTerms
    ) -> tuple[float, Limit | Restriction | None]:
        """As much of a whole baseline as leaves the reserved power free, and what has cut it."""
        active = self._scheduler.active
        own_kw = sum([service.baseline_kw for service in active if service.sold])
        cut = _Cut(Point(p_kw - own_kw, 0.0))
        cut = _within_power(cut, reserved_by(active), self._first_kvar(code), pool, bounds)
        return between_zero_and(p_kw, cut.point.p_kw + own_kw), cut.limit

    def _first_kvar(self, code: GridCodeTerms) -> float:
        """The Q that comes before any dispatch."""
        if code.q_kvar is not None:
            return code.q_kvar
        return sum([service.status.response.q_kvar for service in self._scheduler.active])

    def _reserved_ahead(self, code: GridCodeTerms) -> Sides:
        """A baseline that is ramped must begin to make room before a sold service starts."""
        scheduler = self._scheduler
        up_kw, down_kw = reserved_by(scheduler.active)
        for service in scheduler.coming if code.kw_per_s < math.inf else ():
            if service.sold:
                then_kw = [
                    reservation_of(s).reserved_kw
                    for s in (service.sold, *scheduler.beside(service))
                ]
                later_kw = code.kw_per_s * max(service.edge_s - code.wall_s - AHEAD_S, 0.0)
                up_kw = max(up_kw, sum([kw[0] for kw in then_kw]) - later_kw)
                down_kw = max(down_kw, sum([kw[1] for kw in then_kw]) - later_kw)
        return Sides(up_kw, down_kw)


def within_energy(
    p_kw: float, services: Iterable[BaseService], kw_per_s: float = math.inf
) -> float:
    """The power fades as the store nears what these services need, soon enough for its ramp."""
    side = p_kw < 0
    for service in services:
        own = service.reservation
        advised = p_kw * service.advised_kw > 0
        if p_kw and own and own.kept_s and (sold_kw := own.sold_kw[side]) and not advised:
            spare_s = service.endurance[side] - own.kept_s
            most_kw = sold_kw * spare_s / SPEND_S
            if kw_per_s < math.inf and spare_s > 0:
                most_kw = min(most_kw, math.sqrt(2 * kw_per_s * sold_kw * spare_s))
            if most_kw < abs(p_kw):  # not so if it is unknown
                p_kw = math.copysign(max(most_kw, 0.0), p_kw)
    return p_kw + 0.0


def reserved_by(active: list[BaseService]) -> Sides:
    up_kw = down_kw = 0.0
    for service in active:
        if own := service.reservation:
            up_kw, down_kw = up_kw + own.reserved_kw.discharge, down_kw + own.reserved_kw.charge
    return Sides(up_kw, down_kw)


def _within_power(
    cut: _Cut, reserved: Sides, services_kvar: float, pool: Pool, bounds: Bounds
) -> _Cut:
    """As much P, and then Q, as leaves the reserved power and the services' own Q feasible."""
    most_kva = pool.largest_kva  # any more would only drown a droop
    p_kw, q_kvar = (min(max(value, -most_kva), most_kva) for value in cut.point)
    cut = cut.to(Point(p_kw, q_kvar), Restriction.RATING)
    if not pool.gives_q:
        cut = cut.to(Point(p_kw, 0.0), Restriction.NO_REACTIVE)
    if not any(reserved):
        return cut
    if bounds.cap_kva < math.inf:
        capped = _beside_in_cap(cut.point, reserved, services_kvar, bounds.cap_kva)
        cut = cut.to(capped, Limit.MAX_REQUEST)
    if (p_kw := cut.point.p_kw) > 0:
        cut = cut.p_to(between_zero_and(p_kw, bounds.high_kw - reserved.discharge), Limit.EXPORT)
    else:
        cut = cut.p_to(between_zero_and(p_kw, bounds.low_kw + reserved.charge), Limit.IMPORT)
    return cut.to(_beside(cut.point, reserved, services_kvar, pool), Restriction.SOLD_POWER)


def _beside(asked: Point, reserved_kw: Sides, q_kvar: float, pool: Pool) -> Point:
    (p_kw, extra_kvar), (up_kw, down_kw) = asked, reserved_kw
    if p_kw:
        from_kw = up_kw if p_kw > 0 else -down_kw
        reached = pool.furthest(Point(from_kw, q_kvar), Point(from_kw + p_kw, q_kvar))
        p_kw = _part_of(p_kw, reached.p_kw - from_kw)
    for extreme_kw in (p_kw + up_kw, p_kw - down_kw):
        end_kvar = q_kvar + extra_kvar
        if end_kvar * extra_kvar > 0:  # otherwise it only takes away from the services' Q
            from_kvar = q_kvar if q_kvar * end_kvar > 0 else 0.0
            reached = pool.furthest(Point(extreme_kw, from_kvar), Point(extreme_kw, end_kvar))
            extra_kvar = _part_of(extra_kvar, reached.q_kvar - q_kvar)
    return Point(p_kw, extra_kvar)


def _beside_in_cap(asked: Point, reserved_kw: Sides, q_kvar: float, cap_kva: float) -> Point:
    """The same for `max_request_kva`, past which the sold power would be scaled down too."""
    up_kw, down_kw = reserved_kw
    most_kw = other_leg(cap_kva, q_kvar)
    p_kw = between_zero_and(asked.p_kw, most_kw - up_kw if asked.p_kw > 0 else down_kw - most_kw)
    most_kvar = other_leg(cap_kva, max(up_kw + p_kw, down_kw - p_kw))
    spare_kvar = math.copysign(most_kvar, asked.q_kvar) - q_kvar
    return Point(p_kw, between_zero_and(asked.q_kvar, spare_kvar))


def _part_of(asked: float, spare: float) -> float:
    return asked if math.isclose(asked, spare) else between_zero_and(asked, spare)


def between_zero_and(bound: float, value: float) -> float:
    return min(max(value, min(bound, 0.0)), max(bound, 0.0)) + 0.0
