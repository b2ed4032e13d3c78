"""Adaptive derating, for a converter that refuses points which the site file allows.

What looks like a refusal may be anything, so the cause is tested. The nearest limit is derated
until the output returns, and is then restored. Only if the output goes and returns a second time
is the derating kept, and even then it is tested again after a while.
"""

import math
from typing import NamedTuple

from bessd.config.unit import Unit
from bessd.control.faults import Fault
from bessd.control.readings import ConverterReading, Point
from bessd.control.snapshot import Stateful
from bessd.control.solver.capability import reach_kva
from bessd.control.solver.feasible import Conditions, DeratedLimits, FeasibleSet, UnitLimits
from bessd.control.unit.debounce import BLIP_S, STALEST_S, OnDelay
from bessd.control.unit.output import FOLLOWS
from bessd.control.unit.refusals import Acceptance, RefusalDetector

CURVE_STEP = 0.08  # of the curve, for each refusal
CURVE_MOST = 0.4
DC_STEP = 0.025  # of the DC window's width
DC_MOST = 0.25
DC_MOST_UNSHOWN = 0.1  # by the output alone, which a converter that is asleep gives too
PROOF_S = 30.0
DISPROOF_S = 2.0  # of output at or beyond a point that had seemed refused
SUSPECT_S = 60.0  # for the second refusal to come
HOLD_S = (120.0, 1800.0)  # doubling each time that a derating proves right again
REST_S = 10.0  # after a test that found nothing
SLOWER = 4  # and the next one waits so many times longer for each answer


class Deratings(NamedTuple):
    """How far each limit is derated, as a share of the curve or of the DC window's width."""

    curve: float = 0.0
    dc_min: float = 0.0
    dc_max: float = 0.0


class Attempt(NamedTuple):
    """The last set-point, and what it was judged by."""

    sent: Point
    rules: UnitLimits
    then: Conditions


NO_DERATING = Deratings()


class Candidate(NamedTuple):
    """Deratings that brought the output back once, and the point refused without them."""

    deratings: Deratings
    point: Point
    until_s: float


class AdaptiveDerating(Stateful):
    _detector: RefusalDetector
    _proven: list[tuple[float, float]]  # when it last charged and discharged, and at what v_dc
    _test: Candidate | None = None
    _candidate: Candidate | None = None
    _kept: Candidate | None = None
    _taken: OnDelay
    _disproof: OnDelay
    _hold_s: float = HOLD_S[0]
    _rest_until_s: float = -math.inf
    refusals: int = 0
    deratings: Deratings
    derated: DeratedLimits
    faults: set[Fault]

    def __init__(self, unit: Unit) -> None:
        self._window = unit.converter.dc_voltage_v
        self._width_v = self._window.max - self._window.min
        self._flowing_kva = FOLLOWS * unit.converter.rating_kva
        self._detector = RefusalDetector(unit)
        self._proven = [(-math.inf, 0.0)] * 2
        self._taken, self._disproof = OnDelay(), OnDelay()
        self._apply()

    def update(self, attempt: Attempt, converter: ConverterReading, bms_kw: float) -> None:
        """Once for each reading of a unit in service."""
        now_s = converter.at_s
        sign = self._detector.read(attempt.sent, converter, bms_kw, self._candidate is not None)
        if sign is Acceptance.TAKEN:
            self._follows(now_s, attempt, converter)
        else:
            self._taken.on = self._disproof.on = False
            if sign is Acceptance.REFUSED and now_s >= self._rest_until_s:
                self._refused(now_s, attempt, converter)

        if self._test and now_s > self._test.until_s:
            self._give_up(now_s)
        if self._candidate and now_s > self._candidate.until_s and not self._test:
            self._candidate, self._hold_s = None, HOLD_S[0]
        if self._kept and now_s > self._kept.until_s:
            self._candidate, self._kept = self._kept._replace(until_s=now_s + HOLD_S[1]), None
            self._hold_s = min(2 * self._hold_s, HOLD_S[1])
            self._apply()

    def _end_test(self) -> None:
        """End a test with nothing learned, as when a fault explains the refusal."""
        if self._test:
            self._test = None
            self._apply()

    def stand_by(self, now_s: float) -> None:
        """The unit is out of service."""
        self._detector.rest(now_s)
        self._end_test()

    def _follows(self, now_s: float, attempt: Attempt, converter: ConverterReading) -> None:
        p_kw, q_kvar = converter.p_kw, converter.q_kvar
        flowing = abs(p_kw) > self._flowing_kva or abs(q_kvar) > self._flowing_kva
        if test := self._test:
            if (flowing or self._detector.shown) and self._taken.lasted_s(now_s) > BLIP_S:
                if self._candidate or self._is_expected(test.deratings):
                    self._kept, self._candidate = test._replace(until_s=now_s + self._hold_s), None
                    self._detector.may_be_late = False
                else:
                    self._candidate = test._replace(until_s=now_s + SUSPECT_S)
                self._end_test()
            return
        if flowing:
            self._rest_until_s, self._detector.slowness = -math.inf, 1
            if abs(p_kw) > self._flowing_kva:
                self._proven[p_kw > 0] = now_s, attempt.then.v_dc_v
        if candidate := self._candidate:
            pairs = zip((p_kw, q_kvar), candidate.point, strict=True)
            if any((was - now) * was > self._flowing_kva * abs(was) for now, was in pairs):
                self._disproof.on = False
            elif self._disproof.lasted_s(now_s) >= DISPROOF_S:
                self._candidate = None

    def _is_expected(self, deratings: Deratings) -> bool:
        """A set-point cleared at the very edge of the DC window needs no second test."""
        cleared = self._detector.shown and not self._detector.may_be_late
        return (
            cleared and deratings.curve == self.deratings.curve and max(deratings[1:]) < 2 * DC_STEP
        )

    def _refused(self, now_s: float, attempt: Attempt, converter: ConverterReading) -> None:
        test, candidate = self._test, self._candidate
        base = test.deratings if test else self.deratings
        if (deratings := self._derate_nearest(now_s, attempt, converter, base)) == base:
            return
        if deratings is None:  # it refuses points far inside every limit
            self._candidate = None
            self._give_up(now_s)
            return
        self.refusals += 1
        if candidate and not test:
            if any(
                new > old < was
                for new, old, was in zip(deratings, base, candidate.deratings, strict=True)
            ):
                deratings = Deratings(*map(max, deratings, candidate.deratings))
            else:  # one limit's refusal confirms nothing of another
                self._candidate = None
        until_s = now_s + self._detector.timeout_s + STALEST_S + 1
        self._test = Candidate(deratings, test.point if test else attempt.sent, until_s)
        self._apply()

    def _give_up(self, now_s: float) -> None:
        """No derating brought the output back, so the converter gets its full set-point again."""
        if self._test:
            self._detector.slowness *= SLOWER
        slow = self._detector.timeout_s > 2 * STALEST_S
        self._rest_until_s = math.inf if slow else now_s + REST_S
        self._end_test()

    def _apply(self) -> None:
        self.deratings = self._kept.deratings if self._kept else NO_DERATING
        self.faults = {Fault.CURVE_TOO_GENEROUS} if self.deratings.curve else set()
        if self.deratings.dc_min or self.deratings.dc_max:
            self.faults.add(Fault.DC_WINDOW_TOO_GENEROUS)
        curve, dc_min, dc_max = self._test.deratings if self._test else self.deratings
        self.derated = DeratedLimits(
            curve_share=1 - curve,
            dc_min_v=self._window.min + dc_min * self._width_v,
            dc_max_v=self._window.max - dc_max * self._width_v,
        )
        self._detector.begin(testing=self._test is not None)

    def _derate_nearest(
        self, now_s: float, attempt: Attempt, converter: ConverterReading, base: Deratings
    ) -> Deratings | None:
        """`base`, with the limit that the point was closest to derated. None if none is close."""
        sent, rules, then = attempt
        since = then._replace(v_ac_v=converter.v_ac_v, q_kvar=converter.q_kvar)
        pairings = [
            v for now in (then, since) for v in FeasibleSet(rules, now, sent).pairings(*sent)
        ]
        if not all(rules.capability.covers(v_ac_v) for _, v_ac_v in pairings):
            return base
        s_kva = sent.s_kva
        cos, sin = sent.p_kw / s_kva, sent.q_kvar / s_kva
        reach = min(reach_kva(rules.capability.at(*v), cos, sin) for v in pairings)
        if reach < s_kva * (1 - 1e-9):
            return base  # the grid's voltage has moved since, and our model refuses the point too
        to_curve, to_dc = 1 - s_kva / reach, self._to_dc_bound(now_s, attempt)

        if to_dc < min(
            max(to_curve, DC_STEP), DC_MOST if self._detector.shown else DC_MOST_UNSHOWN
        ):
            end = "dc_min" if sent.p_kw > 0 else "dc_max"
            return base._replace(**{end: max(to_dc, getattr(base, end)) + DC_STEP})
        if to_curve < CURVE_MOST:
            return base._replace(curve=max(to_curve, base.curve) + CURVE_STEP)
        return None

    def _to_dc_bound(self, now_s: float, attempt: Attempt) -> float:
        """The margin left, as a share of the window; infinite if the window is no cause."""
        p_kw = attempt.sent.p_kw
        bound_v = self._window.min if p_kw > 0 else self._window.max
        inward = math.copysign(1 / self._width_v, p_kw)
        margin = (attempt.then.bus.voltage_v(p_kw) - bound_v) * inward
        proven_s, proven_v = self._proven[p_kw > 0]
        # A converter that has just delivered nearer to the bound did not refuse for this.
        cleared = now_s - proven_s < PROOF_S and margin > (proven_v - bound_v) * inward + DC_STEP
        return math.inf if cleared or not p_kw else max(margin, 0.0)
