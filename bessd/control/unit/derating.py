"""Limits that are pulled in when the converter refuses points which the site file allows.

What looks like a refusal may be anything, so the cause is put to the test. The nearest limit is
pulled in on trial until the output returns, and is then let out again. Only if the output goes and
returns a second time is the pull kept, and even then it is tried afresh after a while.
"""

import math
from typing import NamedTuple

from bessd.config.unit import Unit
from bessd.control.faults import Fault
from bessd.control.readings import ConverterReading, Point
from bessd.control.solver.capability import reach_kva
from bessd.control.solver.feasible import Conditions, DeratedLimits, FeasibleSet, UnitLimits
from bessd.control.unit.debounce import BLIP_S, STALEST_S, OnDelay
from bessd.control.unit.output import FOLLOWS
from bessd.control.unit.refusals import Acceptance, RefusalDetector

CURVE_STEP = 0.08  # of the curve, for each refusal
CURVE_MOST = 0.4
DC_STEP = 0.025  # of the DC window's width
DC_MOST = 0.25
DC_MOST_UNSHOWN = 0.1  # on the output's word alone, which a converter that is asleep gives too
PROOF_S = 30.0
DISPROOF_S = 2.0  # of output at or beyond a point that had seemed refused
SUSPECT_S = 60.0  # for the second refusal to come
HOLD_S = (120.0, 1800.0)  # doubling each time that a pull proves right again
REST_S = 10.0  # after a trial that found nothing
SLOWER = 4  # and the next one waits so many times longer for each answer


class Deratings(NamedTuple):
    """How far each limit is pulled in, as a share of the curve or of the DC window's width."""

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
    """Pulls that have brought the output back once, and the point that was refused without them."""

    deratings: Deratings
    point: Point
    until_s: float


class AdaptiveDerating:
    def __init__(self, unit: Unit) -> None:
        self._window = unit.converter.dc_voltage_v
        self._width_v = self._window.max - self._window.min
        self._flowing_kva = FOLLOWS * unit.converter.rating_kva
        self._signs = RefusalDetector(unit)
        # By whether it was a discharge: when power last flowed, and at what DC voltage.
        self._proven = {False: (-math.inf, 0.0), True: (-math.inf, 0.0)}
        self._trial: Candidate | None = None
        self._suspicion: Candidate | None = None
        self._kept: Candidate | None = None
        self._taken, self._disproof = OnDelay(), OnDelay()
        self._hold_s, self._rest_until_s = HOLD_S[0], -math.inf
        self.refusals = 0
        self._apply()

    def update(self, attempt: Attempt, converter: ConverterReading, bms_kw: float) -> None:
        """Once for each reading of a unit in service."""
        now_s = converter.at_s
        sign = self._signs.read(attempt.sent, converter, bms_kw, self._suspicion is not None)
        if sign is Acceptance.TAKEN:
            self._follows(now_s, attempt, converter)
        else:
            self._taken.on = self._disproof.on = False
            if sign is Acceptance.REFUSED and now_s >= self._rest_until_s:
                self._refused(now_s, attempt, converter)

        if self._trial and now_s > self._trial.until_s:
            self._give_up(now_s)
        if self._suspicion and now_s > self._suspicion.until_s and not self._trial:
            self._suspicion, self._hold_s = None, HOLD_S[0]
        if self._kept and now_s > self._kept.until_s:
            self._suspicion, self._kept = self._kept._replace(until_s=now_s + HOLD_S[1]), None
            self._hold_s = min(2 * self._hold_s, HOLD_S[1])
            self._apply()

    def excuse(self) -> None:
        """End a trial with nothing learned, as when a fault explains the refusal."""
        if self._trial:
            self._trial = None
            self._apply()

    def stand_by(self, now_s: float) -> None:
        """The unit is out of service."""
        self._signs.rest(now_s)
        self.excuse()

    def _follows(self, now_s: float, attempt: Attempt, converter: ConverterReading) -> None:
        p_kw, q_kvar = converter.p_kw, converter.q_kvar
        flowing = abs(p_kw) > self._flowing_kva or abs(q_kvar) > self._flowing_kva
        if trial := self._trial:
            if (flowing or self._signs.shown) and self._taken.lasted_s(now_s) > BLIP_S:
                if self._suspicion or self._is_expected(trial.deratings):
                    self._kept, self._suspicion = trial._replace(until_s=now_s + self._hold_s), None
                    self._signs.may_be_late = False
                else:
                    self._suspicion = trial._replace(until_s=now_s + SUSPECT_S)
                self.excuse()
            return
        if flowing:
            self._rest_until_s, self._signs.slowness = -math.inf, 1
            if abs(p_kw) > self._flowing_kva:
                self._proven[p_kw > 0] = now_s, attempt.then.v_dc_v
        if suspicion := self._suspicion:
            pairs = zip((p_kw, q_kvar), suspicion.point, strict=True)
            if any((was - now) * was > self._flowing_kva * abs(was) for now, was in pairs):
                self._disproof.on = False
            elif self._disproof.lasted_s(now_s) >= DISPROOF_S:
                self._suspicion = None

    def _is_expected(self, deratings: Deratings) -> bool:
        """A set-point cleared at the very edge of the DC window needs no second trial."""
        cleared = self._signs.shown and not self._signs.may_be_late
        return (
            cleared and deratings.curve == self.deratings.curve and max(deratings[1:]) < 2 * DC_STEP
        )

    def _refused(self, now_s: float, attempt: Attempt, converter: ConverterReading) -> None:
        trial, suspicion = self._trial, self._suspicion
        base = trial.deratings if trial else self.deratings
        if (deratings := self._blame(now_s, attempt, converter, base)) == base:
            return
        if deratings is None:  # it refuses points far inside every limit
            self._suspicion = None
            self._give_up(now_s)
            return
        self.refusals += 1
        if suspicion and not trial:
            if any(
                new > old < was
                for new, old, was in zip(deratings, base, suspicion.deratings, strict=True)
            ):
                deratings = Deratings(*map(max, deratings, suspicion.deratings))
            else:  # one limit's refusal confirms nothing of another
                self._suspicion = None
        until_s = now_s + self._signs.patience_s + STALEST_S + 1
        self._trial = Candidate(deratings, trial.point if trial else attempt.sent, until_s)
        self._apply()

    def _give_up(self, now_s: float) -> None:
        """No pull has brought the output back, so the converter gets its full set-point again."""
        if self._trial:
            self._signs.slowness *= SLOWER
        patient = self._signs.patience_s > 2 * STALEST_S
        self._rest_until_s = math.inf if patient else now_s + REST_S
        self.excuse()

    def _apply(self) -> None:
        self.deratings = self._kept.deratings if self._kept else NO_DERATING
        self.faults = {Fault.CURVE_TOO_GENEROUS} if self.deratings.curve else set()
        if self.deratings.dc_min or self.deratings.dc_max:
            self.faults.add(Fault.DC_WINDOW_TOO_GENEROUS)
        curve, dc_min, dc_max = self._trial.deratings if self._trial else self.deratings
        self.derated = DeratedLimits(
            curve_share=1 - curve,
            dc_min_v=self._window.min + dc_min * self._width_v,
            dc_max_v=self._window.max - dc_max * self._width_v,
        )
        self._signs.begin(on_trial=self._trial is not None)

    def _blame(
        self, now_s: float, attempt: Attempt, converter: ConverterReading, base: Deratings
    ) -> Deratings | None:
        """`base`, with the limit that the point was closest to pulled in. None if none is close."""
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

        if to_dc < min(max(to_curve, DC_STEP), DC_MOST if self._signs.shown else DC_MOST_UNSHOWN):
            end = "dc_min" if sent.p_kw > 0 else "dc_max"
            return base._replace(**{end: max(to_dc, getattr(base, end)) + DC_STEP})
        if to_curve < CURVE_MOST:
            return base._replace(curve=max(to_curve, base.curve) + CURVE_STEP)
        return None

    def _to_dc_bound(self, now_s: float, attempt: Attempt) -> float:
        """The room that the point left, as a share of the window; infinite if that is no cause."""
        p_kw = attempt.sent.p_kw
        bound_v = self._window.min if p_kw > 0 else self._window.max
        inward = math.copysign(1 / self._width_v, p_kw)
        room = (attempt.then.bus.voltage_v(p_kw) - bound_v) * inward
        proven_s, proven_v = self._proven[p_kw > 0]
        # A converter that has just delivered nearer to the bound did not refuse for this.
        cleared = now_s - proven_s < PROOF_S and room > (proven_v - bound_v) * inward + DC_STEP
        return math.inf if cleared or not p_kw else max(room, 0.0)
