"""Adaptive derating, for a converter that refuses points which the site file allows.

What looks like a refusal may be anything, so the cause is tested. The nearest limit is derated
until the output returns, and is then restored. Only if the output goes and returns a second time
is the derating kept, and even then it is tested again after a while.
"""

import math
from enum import StrEnum, auto
from typing import NamedTuple

from bessd.config.unit import Unit
from bessd.control.faults import Fault
from bessd.control.readings import ZERO, ConverterReading, Point
from bessd.control.snapshot import Stateful
from bessd.control.solver.capability import reach_kva
from bessd.control.solver.feasible import Conditions, DeratedLimits, FeasibleSet, UnitLimits
from bessd.control.unit.debounce import GLITCH_S, STALEST_S, OnDelay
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
    """The last set-point, and what it was checked against."""

    sent: Point
    rules: UnitLimits
    then: Conditions


NO_DERATING = Deratings()


class Candidate(NamedTuple):
    """Deratings, and the point that was refused without them."""

    deratings: Deratings = NO_DERATING
    point: Point = ZERO


class DeratingState(StrEnum):
    WATCHING = auto()  # with the deratings that have been kept, if there are any
    TESTING = auto()  # the candidate applies
    SUSPECTED = auto()  # the candidate brought the output back once, and does not apply
    CONFIRMING = auto()  # it applies again
    RESTING = auto()  # no derating helped, so refusals are ignored


class DeratingEvent(StrEnum):
    REFUSED = auto()  # near a limit, which the candidate now derates
    RECURRED = auto()  # near the limit that is suspected
    UNEXPLAINED = auto()  # refused far inside every limit
    ACCEPTED = auto()  # the output is back; in SUSPECTED, at the point that had been refused
    PROVEN = auto()  # and the read-back had shown a refusal at the very edge of the DC window
    TIMEOUT = auto()
    EXPIRED = auto()  # the kept deratings, which become the candidate
    STANDBY = auto()


_State, _Event = DeratingState, DeratingEvent
_FAILS = {_Event.UNEXPLAINED: _State.RESTING, _Event.TIMEOUT: _State.RESTING}
_BEGINS = {_Event.REFUSED: _State.TESTING, _Event.UNEXPLAINED: _State.RESTING}
_ENDS = {_Event.ACCEPTED: _State.WATCHING, _Event.TIMEOUT: _State.WATCHING}

TRANSITIONS = {  # an event that is not listed changes nothing
    _State.WATCHING: _BEGINS | {_Event.EXPIRED: _State.SUSPECTED},
    _State.TESTING: _FAILS
    | {
        _Event.REFUSED: _State.TESTING,
        _Event.ACCEPTED: _State.SUSPECTED,
        _Event.PROVEN: _State.WATCHING,
        _Event.STANDBY: _State.WATCHING,
    },
    _State.SUSPECTED: _BEGINS | _ENDS | {_Event.RECURRED: _State.CONFIRMING},
    _State.CONFIRMING: _FAILS
    | {
        _Event.REFUSED: _State.CONFIRMING,
        _Event.ACCEPTED: _State.WATCHING,
        _Event.PROVEN: _State.WATCHING,
        _Event.STANDBY: _State.SUSPECTED,
    },
    _State.RESTING: _ENDS | {_Event.EXPIRED: _State.SUSPECTED},
}


class AdaptiveDerating(Stateful):
    state: DeratingState = DeratingState.WATCHING
    _until_s: float = math.inf  # of the state
    _candidate: Candidate = Candidate()
    kept: Candidate = Candidate()
    _kept_until_s: float = math.inf
    _hold_s: float = HOLD_S[0]
    _detector: RefusalDetector
    _accepted: OnDelay
    _delivered: list[tuple[float, float]]  # when it last charged and discharged, and at what v_dc
    refusals: int = 0
    derated: DeratedLimits
    faults: set[Fault]

    def __init__(self, unit: Unit) -> None:
        self._window = unit.converter.dc_voltage_v
        self._width_v = self._window.max - self._window.min
        self._flowing_kva = FOLLOWS * unit.converter.rating_kva
        self._detector, self._accepted = RefusalDetector(unit), OnDelay()
        self._delivered = [(-math.inf, 0.0)] * 2
        self._apply()

    def update(self, attempt: Attempt, converter: ConverterReading, bms_kw: float) -> None:
        """Once for each reading of a unit in service."""
        now_s, suspected = converter.at_s, self.state is DeratingState.SUSPECTED
        sign = self._detector.read(attempt.sent, converter, bms_kw, suspected)
        if sign is Acceptance.TAKEN:
            self._taken(now_s, attempt, converter)
        else:
            self._accepted.on = False
            if sign is Acceptance.REFUSED and self.state is not _State.RESTING:
                self._refused(now_s, attempt, converter)
        if now_s > self._until_s:
            self._on(now_s, _Event.TIMEOUT)
        if now_s > self._kept_until_s:
            self._on(now_s, _Event.EXPIRED)

    def stand_by(self, now_s: float) -> None:
        """The unit is out of service."""
        self._detector.rest(now_s)
        self._on(now_s, _Event.STANDBY)

    def _on(self, now_s: float, event: DeratingEvent) -> None:
        was, detector = self.state, self._detector
        if (state := TRANSITIONS[was].get(event)) is None:
            return
        self.state, for_s, tested = state, math.inf, detector.testing
        if event is _Event.EXPIRED:
            self._candidate, self.kept, self._kept_until_s = self.kept, Candidate(), math.inf
            self._hold_s, for_s = min(2 * self._hold_s, HOLD_S[1]), HOLD_S[1]
        elif state is _State.SUSPECTED:
            for_s = SUSPECT_S
        elif state is _State.RESTING:
            detector.timeout_factor *= SLOWER if tested else 1
            for_s = REST_S if detector.timeout_s <= 2 * STALEST_S else math.inf
        elif state is not _State.WATCHING:
            for_s = detector.timeout_s + STALEST_S + 1
        elif tested and event is not _Event.STANDBY:
            self.kept, self._kept_until_s = self._candidate, now_s + self._hold_s
            detector.may_be_late = False
        elif was is _State.SUSPECTED:
            self._hold_s = HOLD_S[0]
        self._until_s, self._accepted.on = now_s + for_s, False
        self._apply()

    def _apply(self) -> None:
        kept, testing = self.kept.deratings, self.state in (_State.TESTING, _State.CONFIRMING)
        self.faults = {Fault.CURVE_TOO_GENEROUS} if kept.curve else set()
        if kept.dc_min or kept.dc_max:
            self.faults.add(Fault.DC_WINDOW_TOO_GENEROUS)
        curve, dc_min, dc_max = self._candidate.deratings if testing else kept
        self.derated = DeratedLimits(
            curve_share=1 - curve,
            dc_min_v=self._window.min + dc_min * self._width_v,
            dc_max_v=self._window.max - dc_max * self._width_v,
        )
        self._detector.begin(testing=testing)

    def _taken(self, now_s: float, attempt: Attempt, converter: ConverterReading) -> None:
        p_kw, q_kvar, detector = converter.p_kw, converter.q_kvar, self._detector
        flowing = abs(p_kw) > self._flowing_kva or abs(q_kvar) > self._flowing_kva
        if detector.testing:
            if (flowing or detector.shown) and self._accepted.lasted_s(now_s) > GLITCH_S:
                curve, dc_min, dc_max = self._candidate.deratings
                at_edge = curve == self.kept.deratings.curve and max(dc_min, dc_max) < 2 * DC_STEP
                proven = at_edge and detector.shown and not detector.may_be_late
                self._on(now_s, _Event.PROVEN if proven else _Event.ACCEPTED)
        elif flowing:
            detector.timeout_factor = 1
            if abs(p_kw) > self._flowing_kva:
                self._delivered[p_kw > 0] = now_s, attempt.then.v_dc_v
            if self.state is _State.RESTING:
                self._on(now_s, _Event.ACCEPTED)
            elif self.state is _State.SUSPECTED:
                pairs = zip((p_kw, q_kvar), self._candidate.point, strict=True)
                if any((was - now) * was > self._flowing_kva * abs(was) for now, was in pairs):
                    self._accepted.on = False
                elif self._accepted.lasted_s(now_s) >= DISPROOF_S:
                    self._on(now_s, _Event.ACCEPTED)

    def _refused(self, now_s: float, attempt: Attempt, converter: ConverterReading) -> None:
        sent, candidate, testing = attempt.sent, self._candidate, self._detector.testing
        base = candidate.deratings if testing else self.kept.deratings
        deratings = self._derate_nearest(now_s, attempt, converter, base)
        if deratings is None:
            self._on(now_s, _Event.UNEXPLAINED)
        elif deratings != base:
            # One limit's refusal confirms nothing of another.
            triples = zip(deratings, base, candidate.deratings, strict=True)
            again = self.state is _State.SUSPECTED and any(a > b < c for a, b, c in triples)
            if again:
                deratings = Deratings(*map(max, deratings, candidate.deratings))
            self.refusals += 1
            self._candidate = Candidate(deratings, candidate.point if testing else sent)
            self._on(now_s, _Event.RECURRED if again else _Event.REFUSED)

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
        proven_s, proven_v = self._delivered[p_kw > 0]
        # A converter that has just delivered nearer to the bound did not refuse for this.
        cleared = now_s - proven_s < PROOF_S and margin > (proven_v - bound_v) * inward + DC_STEP
        return math.inf if cleared or not p_kw else max(margin, 0.0)
