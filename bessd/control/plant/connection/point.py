"""The connection point: its blocks, and how each acts on a meter that is good, suspect or lost."""

import math
from enum import StrEnum, auto
from typing import NamedTuple

from bessd.config.site import Site
from bessd.control.faults import Effect, Fault
from bessd.control.plant.connection.axis import MeterAxis
from bessd.control.plant.connection.limits import NO_LIMITS, LimiterTiming, LimitRange, Limits
from bessd.control.plant.connection.meter_test import MeterTest, MeterTestRecord
from bessd.control.plant.connection.other_power import OtherPower
from bessd.control.plant.connection.output import (
    SLOWEST,
    UNLIMITED,
    MeterSample,
    MeterTiming,
    Span,
)
from bessd.control.plant.connection.validation import STALE_S, MeterValidation
from bessd.control.readings import ZERO, MeterReading, Point
from bessd.control.snapshot import Retained, Stateful

SUSPECT_HOLD_S = 60.0  # so that a meter which exaggerates cannot make the limiter oscillate


class MeterQuality(StrEnum):
    UNVERIFIED = auto()  # it is used as a good one, but has yet to follow a move of the plant
    GOOD = auto()
    SUSPECT = auto()  # no regulation and no defence, and the limits are kept in every way
    LOST = auto()  # the correction is held, and a plant with limits goes to zero


class AtConnection(NamedTuple):
    meter: Point | None = None  # None if there is none, or it is lost
    correction: Point = ZERO  # what regulation adds to the request
    limits: Limits = NO_LIMITS  # in force, whoever set them
    p_range: Span = UNLIMITED  # what they leave for the sum of the units' P
    quality: MeterQuality | None = None  # None if there is no meter
    wild_sample: Point | None = None  # one that has just been found to be wild, and was ignored
    test: MeterTestRecord | None = None  # the last meter test


class ConnectionPoint(Stateful):
    _p: MeterAxis
    _q: MeterAxis
    _validation: MeterValidation
    _range: LimitRange
    _corrected: OtherPower  # these two go by a suspect meter over the gain that it seems to have
    _corrected_range: LimitRange
    _other_when_good: Span | None = None
    _latched: Retained[frozenset[Fault]] = frozenset()
    _request: Point = ZERO
    _held: Point = ZERO  # the last sample that jumped
    _tightened_s: float = -math.inf  # when a limit's ramp last moved it
    test: MeterTest
    status: AtConnection

    def __init__(self, site: Site) -> None:
        settings, self._rating_kva = site.connection, site.rating_kva
        meter, self._regulates = settings.meter, settings.regulate
        self._metered, self._defends = meter is not None, settings.defend_limits
        self._timing = MeterTiming(meter.new_value_s, meter.late_s) if meter else SLOWEST
        self._slowest = MeterTiming(*map(max, SLOWEST, self._timing))
        self._settling_s = 2 * max(unit.converter.response_time_s for unit in site.units)
        most_kva = self._rating_kva * settings.max_correction_pct / 100 * settings.regulate
        self._p, self._q = (
            MeterAxis(self._rating_kva, self._settling_s, self._timing, most_kva) for _ in "pq"
        )
        self._validation = MeterValidation(
            self._rating_kva,
            self._timing.refresh_s,
            self._p.output,
            meter.timeout_s(STALE_S) if meter else STALE_S,
        )
        self._start_limits_afresh()
        self.test = MeterTest(self._rating_kva, self._settling_s)
        self._limit_kw_per_s = site.rated_kw * (site.grid_code.ramp_pct_per_s.limit or 0.0) / 100
        self._own = Limits(*(math.inf if kw is None else kw for kw in settings.limits_kw))
        self.status = AtConnection(limits=self._own, p_range=self._own.span)

    def reset(self) -> None:
        if self._latched or self._p.response.fault or self._q.response.fault:
            self._p.start_afresh()
            self._q.start_afresh()
            self._start_limits_afresh()
        self._latched = frozenset()
        self._validation.slow = self._p.response.slow = False

    def observe(
        self,
        now_s: float,
        dt_s: float,
        reading: MeterReading | None,
        sent: Point,
        measured: Point,
        ordered: Limits = NO_LIMITS,
        frozen: bool = False,
    ) -> set[Fault]:
        """Take in the meter, the units' sum as last sent and as measured, and the ordered limits.

        Returns the faults of the connection, which hold for every unit. While `frozen`, by a fault
        on the grid, the meter's values are only shown.
        """
        limits = self._own if ordered == NO_LIMITS else self._own.tightest(ordered)
        if not self._metered:
            if limits != self.status.limits:
                self.status = AtConnection(limits=limits, p_range=limits.span)
            return set(self._latched)
        if self._limit_kw_per_s and self.status.limits.tightest(limits) != self.status.limits:
            self._tightened_s = now_s
        p, q, validation = self._p, self._q, self._validation
        slow = validation.slow or p.response.slow
        timing = self._slowest if slow else self._timing
        p.output.add(now_s, sent.p_kw, measured.p_kw, timing)
        q.output.add(now_s, sent.q_kvar, measured.q_kvar, timing)
        wild: Point | None = None
        lost = (
            validation.judge_link(now_s, reading)
            if frozen
            else validation.judge(now_s, reading, timing)
        )
        lost = self.test.observe(now_s, sent, measured, validation.power, lost)
        power = None if lost else validation.power
        if power and reading and frozen:
            power = reading.power if reading.valid and math.isfinite(reading.power.p_kw) else power
        elif power and reading:
            wild = self._take(now_s, power, reading.full_scale_kw, limits, timing)

        suspect = {fault for axis in (p, q) if (fault := axis.response.fault)}
        if self.test.running and Fault.METER_REVERSED in suspect:  # it latches once the test ends
            suspect = suspect - {Fault.METER_REVERSED} | {Fault.METER_SUSPECT}
        self._latched |= {fault for fault in suspect if fault.effect is Effect.LATCH}
        if not lost and validation.may_be_frozen(now_s):
            suspect.add(Fault.METER_FROZEN)
        faults = suspect | self._latched
        if lost or self._latched:
            quality, power = MeterQuality.LOST, None
            faults |= {lost} if lost else set()
            faults |= {Fault.LIMITS_UNGUARDED} if limits != NO_LIMITS else set()
        elif suspect:
            quality = MeterQuality.SUSPECT
        else:
            quality = MeterQuality.GOOD if p.response.verified else MeterQuality.UNVERIFIED
        if self._regulates and not (lost or frozen or self.test.running):
            for axis in (p, q):
                trusted = axis.other.known and not (suspect or self._latched)
                axis.compensation.follow(axis.other.value if trusted else 0.0, dt_s)
        if slow:
            faults.add(Fault.METER_SLOW)
        if p.compensation.stays_at_cap or q.compensation.stays_at_cap:
            faults.add(Fault.METER_CORRECTION_CAPPED)
        correction = Point(p.compensation.output, q.compensation.output)
        p_range = self._p_range(limits, quality)
        self.status = AtConnection(
            power, correction, limits, p_range, quality, wild, self.test.last
        )
        return faults

    @property
    def kept_free(self) -> Span:
        """What the limiter allows for other power, with its margin."""
        return self._range.kept_free if self._metered else Span(0.0, 0.0)

    def regulate(self, now_s: float, request: Point) -> Point:
        """What the units must give for this to arrive at the meter."""
        if not self._metered:
            return request
        correction, step = self.status.correction, self.test.step(now_s)
        if step.p_kw:  # from where the limits hold the plant, or they would hide the step
            p_kw = self.status.p_range.nearest(request.p_kw + correction.p_kw)
            request = Point(p_kw - correction.p_kw, request.q_kvar)
        self._request = Point(request.p_kw + step.p_kw, request.q_kvar + step.q_kvar)
        return Point(self._request.p_kw + correction.p_kw, self._request.q_kvar + correction.q_kvar)

    def _take(
        self, now_s: float, power: Point, full_scale_kw: float, limits: Limits, timing: MeterTiming
    ) -> Point | None:
        """Hand each new sample to the blocks. Returns the one before it, if that was wild."""
        p, q, wild = self._p, self._q, False
        if sample := p.sample(now_s, power.p_kw, timing):
            before = p.other.value
            wild = self._estimate(p, sample, self._request.p_kw, 0.0, timing)
            if abs(p.other.value - before) > full_scale_kw:  # no load does that: it has wrapped
                self._latched |= {Fault.METER_WRAPPED}
            self._limit(sample, limits, timing)
        if self._regulates and (sample := q.sample(now_s, power.q_kvar, timing)):
            wild |= self._estimate(q, sample, self._request.q_kvar, self._request.p_kw, timing)
        held = self._held
        if p.other.held or q.other.held:
            self._held = power
        return held if wild else None

    def _estimate(
        self,
        axis: MeterAxis,
        sample: MeterSample,
        ordered: float,
        crossed: float,
        timing: MeterTiming,
    ) -> bool:
        axis.response.observe(sample, ordered, crossed, timing)
        as_measured = sample._replace(units=axis.output.measured())
        if axis.response.is_overdue(as_measured, timing, axis.other.per_s):
            return False
        wild = axis.other.update(sample, timing.refresh_s)
        if not axis.other.held:
            axis.response.note_load(sample)
        return wild

    def _limit(self, sample: MeterSample, limits: Limits, timing: MeterTiming) -> None:
        other, response = self._p.other, self._p.response
        answered_in_s = timing.oldest_s + self._settling_s + timing.refresh_s
        late_s = timing.oldest_s + self._settling_s
        if (ramped_s := self._tightened_s + late_s - sample.at_s) > 0:  # as the meter saw them
            earlier_kw = ramped_s * self._limit_kw_per_s
            limits = Limits(limits.export_kw + earlier_kw, limits.import_kw + earlier_kw)
        hold_s = SUSPECT_HOLD_S if response.fault else answered_in_s
        times = LimiterTiming(timing.oldest_s, answered_in_s, hold_s)
        self._range.update(sample, other, limits, times)
        if response.gain:
            corrected = MeterSample(sample.at_s, sample.meter / response.gain, sample.units)
            self._corrected.update(corrected, timing.refresh_s)
            self._corrected_range.update(corrected, self._corrected, limits, times)
        elif self._corrected.known:
            self._corrected = OtherPower(self._rating_kva)
            self._corrected_range = LimitRange(self._rating_kva)
        response.note_defence(sample, limits.span, self.status.p_range, 2 * answered_in_s)

    def _p_range(self, limits: Limits, quality: MeterQuality) -> Span:
        if limits == NO_LIMITS:
            return UNLIMITED
        if quality is MeterQuality.LOST:
            return Span(*[0.0 if math.isfinite(end_kw) else end_kw for end_kw in limits.span])
        by_meter = self._range.within(limits, self._range.other)
        if quality is not MeterQuality.SUSPECT:
            self._other_when_good = self._range.other
            if self._defends and self._p.other.known:
                return by_meter
            return Span(min(by_meter.low, 0.0), max(by_meter.high, 0.0))
        ranges = [by_meter, limits.span]
        if self._other_when_good:
            ranges.append(self._range.within(limits, self._other_when_good))
        if self._p.response.gain:
            ranges.append(self._range.within(limits, self._corrected_range.other))
        low_kw, high_kw = max([each.low for each in ranges]), min([each.high for each in ranges])
        return Span(min(low_kw, 0.0), max(high_kw, 0.0))

    def _start_limits_afresh(self) -> None:
        self._range, self._corrected_range = (LimitRange(self._rating_kva) for _ in range(2))
        self._corrected, self._other_when_good = OtherPower(self._rating_kva), None
