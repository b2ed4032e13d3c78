"""From what is asked at the meter to what is asked of the units.

The request is fed forward, so a response is as fast as with no meter. Only the offset between the
meter and the units is corrected. That is no integrator, and has nothing to wind up.
"""

import math
from typing import NamedTuple

from bessd.config.site import Site
from bessd.control.faults import Fault
from bessd.control.plant.connection.axis import MeterAxis
from bessd.control.plant.connection.gain_check import LimitPosition
from bessd.control.plant.connection.margin import NO_LIMITS, LimitMargin, Limits
from bessd.control.plant.connection.meter import MeterValidation
from bessd.control.plant.connection.offset import METER_LATE_S, REFRESH_S, Span
from bessd.control.readings import ZERO, MeterReading, Point
from bessd.control.solver.feasible import Limit

READ_EVERY_S = 0.2 - 1e-6


class AtConnection(NamedTuple):
    meter: Point | None = None  # None if there is none, or it cannot be trusted
    correction: Point = ZERO  # what regulation adds to the request
    limits: Limits = NO_LIMITS  # in force, whoever set them
    room: Span = Span(-math.inf, math.inf)  # what they leave for the units' P


class Steered(NamedTuple):
    point: Point  # what to ask of the units
    cut_by: Limit = Limit.NONE
    cut_kw: float = 0.0  # what that limit took off P


class ConnectionPoint:
    def __init__(self, site: Site) -> None:
        self._settings = settings = site.connection
        rating_kva = site.rating_kva
        lag_s = 2 * max(unit.converter.response_time_s for unit in site.units)
        most_kva = rating_kva * settings.max_correction_pct / 100 if settings.regulate else 0.0
        self._p, self._q = (MeterAxis(rating_kva, lag_s, most_kva) for _ in range(2))
        self._meter = MeterValidation(rating_kva, self._p.output) if settings.meter else None
        self._own = Limits(*(math.inf if kw is None else kw for kw in settings.limits_kw))
        self._read_s, self._holding = math.nan, False
        self._room = LimitMargin(rating_kva, METER_LATE_S + lag_s, defends=settings.defend_limits)
        self._sent_kw = 0.0
        self.faults: set[Fault] = set()
        self.room = self._own.span  # for the units' P
        self.status = AtConnection(limits=self._own, room=self.room)

    def reset(self) -> None:
        for axis in (self._p, self._q):
            if axis.gain_check.fault:
                axis.forget()
                self._read_s = math.nan  # so that the room is worked out afresh at once

    def observe(
        self,
        now_s: float,
        dt_s: float,
        reading: MeterReading | None,
        sent: Point,
        measured: Point,
        commanded: Limits = NO_LIMITS,
    ) -> None:
        """Take in the meter, the units' sum as last sent and as measured, and masters' limits."""
        limits = self._own if commanded == NO_LIMITS else self._own.tightest(commanded)
        if not self._meter:
            if limits != self.status.limits:
                self.room = limits.span
                self.status = AtConnection(limits=limits, room=self.room)
            return
        p, q, self._sent_kw = self._p, self._q, sent.p_kw
        p.output.add(now_s, sent.p_kw, measured.p_kw)
        q.output.add(now_s, sent.q_kvar, measured.q_kvar)
        lost = self._meter.judge(now_s, reading)
        if not lost and self._meter.power:
            self._read(now_s, self._meter, self._meter.power, limits)
        wrong = {fault for axis in (p, q) if (fault := axis.gain_check.fault)}
        if lost is Fault.METER_FROZEN and lost not in self.faults:
            for axis in (p, q):
                axis.go_back()
        if not lost:  # or else the correction is held
            for axis in (p, q):
                axis.follow(dt_s, trusted=not wrong)
        faults = wrong | {lost} if lost else wrong
        power = None if faults else self._meter.power
        if power and not self._meter.gives_q:
            power = Point(power.p_kw, math.nan)
        self.room = self._room.within(limits, p.seen)
        if faults and limits != NO_LIMITS:
            faults.add(Fault.LIMITS_UNGUARDED)
            self._room.forget()
            self.room = Span(0.0, 0.0)
        self.status = AtConnection(power, Point(p.trim, q.trim), limits, self.room)
        self.faults = faults

    def steer(self, request: Point) -> Steered:
        if not self._meter and self.status.limits == NO_LIMITS:
            return Steered(request)
        wanted_kw, q_kvar = request.p_kw + self._p.trim, request.q_kvar + self._q.trim
        p_kw = self._room.in_doubt.nearest(self.room.nearest(wanted_kw))
        self._holding = p_kw != wanted_kw
        limit = Limit.EXPORT if p_kw < wanted_kw else Limit.IMPORT
        # A trial's step goes away from a limit that binds, or else toward zero.
        if step_test := self._p.gain_check.step_test:
            p_kw = self.room.nearest(
                step_test.applied_to(p_kw, p_kw - wanted_kw or -step_test.standing)
            )
        if step_test := self._q.gain_check.step_test:
            q_kvar = step_test.applied_to(q_kvar, -step_test.standing)
        point = Point(p_kw, q_kvar)
        return Steered(point, limit, wanted_kw - p_kw) if self._holding else Steered(point)

    def _read(self, now_s: float, meter: MeterValidation, power: Point, limits: Limits) -> None:
        changed_s = meter.changed_s
        dt_s = min(now_s - self._read_s, REFRESH_S) if self._read_s > -math.inf else REFRESH_S
        if dt_s < READ_EVERY_S or (changed_s <= self._read_s and dt_s < REFRESH_S):
            return
        is_new = not changed_s <= self._read_s
        read_s, self._read_s = changed_s if is_new else now_s, now_s
        if is_new:
            self._p.mark()
            self._q.mark()
        held = self._room.place(now_s, power.p_kw, limits)
        if not (self._holding or (held is LimitPosition.BEYOND and self._settings.defend_limits)):
            held = LimitPosition.NO
        self._p.read(now_s, dt_s, read_s, power.p_kw, held)
        self._room.read(dt_s, read_s, self._p, self._sent_kw, self.room)
        if self._settings.regulate and meter.gives_q:
            self._q.read(now_s, dt_s, read_s, power.q_kvar, LimitPosition.NO)
