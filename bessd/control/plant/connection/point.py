"""From what is asked at the meter to what is asked of the units.

The request is fed forward, so a response is as fast as with no meter. Only the offset between the
meter and the units is corrected. That is no integrator, and has nothing to wind up.
"""

import math
from typing import NamedTuple

from bessd.config.site import Site
from bessd.control.faults import Effect, Fault
from bessd.control.plant.connection.axis import MeterAxis
from bessd.control.plant.connection.gain_check import LimitPosition
from bessd.control.plant.connection.margin import NO_LIMITS, LimitMargin, Limits
from bessd.control.plant.connection.meter import MeterValidation
from bessd.control.plant.connection.offset import METER_LATE_S, REFRESH_S, UNLIMITED, Span
from bessd.control.readings import ZERO, MeterReading, Point
from bessd.control.snapshot import Retained, Stateful

READ_EVERY_S = 0.2 - 1e-6


class AtConnection(NamedTuple):
    meter: Point | None = None  # None if there is none, or it cannot be trusted
    correction: Point = ZERO  # what regulation adds to the request
    limits: Limits = NO_LIMITS  # in force, whoever set them
    p_range: Span = UNLIMITED  # what they leave for the sum of the units' P


class ConnectionPoint(Stateful):
    _p: MeterAxis
    _q: MeterAxis
    _meter: MeterValidation
    _margin: LimitMargin
    _latched: Retained[frozenset[Fault]] = frozenset()
    _frozen: bool = False
    _read_s: float = math.nan
    _holding: bool = False  # a limit cut the last request
    status: AtConnection

    def __init__(self, site: Site) -> None:
        self._settings = settings = site.connection
        self._metered, rating_kva = bool(settings.meter), site.rating_kva
        lag_s = 2 * max(unit.converter.response_time_s for unit in site.units)
        most_kva = rating_kva * settings.max_correction_pct / 100 if settings.regulate else 0.0
        self._p, self._q = (MeterAxis(rating_kva, lag_s, most_kva) for _ in range(2))
        self._meter = MeterValidation(rating_kva, self._p.output)
        self._margin = LimitMargin(rating_kva, METER_LATE_S + lag_s, defends=settings.defend_limits)
        self._own = Limits(*(math.inf if kw is None else kw for kw in settings.limits_kw))
        self.status = AtConnection(limits=self._own, p_range=self._own.span)

    @property
    def testing(self) -> bool:
        """A step test of the meter is moving the plant."""
        return self._p.gain_check.step_test.stepping or self._q.gain_check.step_test.stepping

    def reset(self) -> None:
        self._latched = frozenset()
        for axis in (self._p, self._q):
            if axis.gain_check.fault:
                axis.forget()
                self._read_s = math.nan  # so that the margin is worked out afresh at once

    def observe(
        self,
        now_s: float,
        dt_s: float,
        reading: MeterReading | None,
        sent: Point,
        measured: Point,
        ordered: Limits = NO_LIMITS,
    ) -> set[Fault]:
        """Take in the meter, the units' sum as last sent and as measured, and the ordered limits.

        Returns the faults of the connection, which hold for every unit.
        """
        limits = self._own if ordered == NO_LIMITS else self._own.tightest(ordered)
        if not self._metered:
            if limits != self.status.limits:
                self.status = AtConnection(limits=limits, p_range=limits.span)
            return set(self._latched)
        p, q = self._p, self._q
        p.output.add(now_s, sent.p_kw, measured.p_kw)
        q.output.add(now_s, sent.q_kvar, measured.q_kvar)
        lost = self._meter.judge(now_s, reading)
        if not lost and self._meter.power:
            self._read(now_s, self._meter.power, limits, sent.p_kw)
        wrong = {fault for axis in (p, q) if (fault := axis.gain_check.fault)}
        self._latched |= {fault for fault in wrong if fault.effect is Effect.LATCH}
        if lost is Fault.METER_FROZEN and not self._frozen:
            for axis in (p, q):
                axis.go_back()
        self._frozen = lost is Fault.METER_FROZEN
        if not lost:  # or else the correction is held
            for axis in (p, q):
                axis.follow(dt_s, trusted=not wrong)
        faults = wrong | {lost} if lost else wrong
        power = None if faults else self._meter.power
        if power and not self._meter.gives_q:
            power = Point(power.p_kw, math.nan)
        p_range = self._margin.within(limits, p.seen)
        if faults and limits != NO_LIMITS:
            faults.add(Fault.LIMITS_UNGUARDED)
            self._margin.forget()
            p_range = Span(0.0, 0.0)
        self.status = AtConnection(power, Point(p.correction, q.correction), limits, p_range)
        return faults | self._latched

    def regulate(self, request: Point) -> tuple[Point, Span]:
        """What the units must give for this to arrive at the meter, and the range for their P."""
        p_range = self.status.p_range
        if not self._metered:
            return request, p_range
        p_kw, q_kvar = request.p_kw + self._p.correction, request.q_kvar + self._q.correction
        in_doubt = self._margin.in_doubt
        allowed = Span(in_doubt.nearest(p_range.low), in_doubt.nearest(p_range.high))
        held_kw = allowed.nearest(p_kw)
        self._holding = held_kw != p_kw
        # A test's step goes away from a limit that binds, or else toward zero.
        if (test := self._p.gain_check.step_test).stepping:
            p_kw, allowed = test.applied_to(held_kw, held_kw - p_kw or -test.standing), p_range
        if (test := self._q.gain_check.step_test).stepping:
            q_kvar = test.applied_to(q_kvar, -test.standing)
        return Point(p_kw, q_kvar), allowed

    def _read(self, now_s: float, power: Point, limits: Limits, sent_kw: float) -> None:
        changed_s = self._meter.changed_s
        dt_s = min(now_s - self._read_s, REFRESH_S) if self._read_s > -math.inf else REFRESH_S
        if dt_s < READ_EVERY_S or (changed_s <= self._read_s and dt_s < REFRESH_S):
            return
        is_new = not changed_s <= self._read_s
        read_s, self._read_s = changed_s if is_new else now_s, now_s
        if is_new:
            self._p.mark()
            self._q.mark()
        held = self._margin.place(now_s, power.p_kw, limits)
        if not (self._holding or (held is LimitPosition.BEYOND and self._settings.defend_limits)):
            held = LimitPosition.NO
        self._p.read(now_s, dt_s, read_s, power.p_kw, held)
        self._margin.read(dt_s, read_s, self._p, sent_kw, self.status.p_range)
        if self._settings.regulate and self._meter.gives_q:
            self._q.read(now_s, dt_s, read_s, power.q_kvar, LimitPosition.NO)
