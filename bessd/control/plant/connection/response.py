"""Meter supervision, second part: does the meter follow the plant's moves?

Each large move of the units gives a gain: how far the meter moved, over how far they did. Other
load can make one gain wrong, so a wrong gain counts only if no load of that size has been seen to
switch, and only once the next move, which goes the other way, repeats it.
"""

import math
from collections import deque
from typing import Annotated, NamedTuple

from pydantic import Field

from bessd.control.faults import Fault
from bessd.control.plant.connection.output import SLOWEST, MeterSample, MeterTiming, Span
from bessd.control.snapshot import Retained, Stateful

MOVE = 0.08  # of the rating: what is left of an order of 10 % after losses and margins
RIGHT_GAINS = (0.7, 1.4)
ALIKE = 0.3  # two gains that differ by less than this share are one
WILD_GAIN = 3.0  # no limit that is held against other power looks like this
LEAST_GAIN = 0.015  # any less is taken for none at all
LOAD_KEPT_S = 1800.0  # the time constant with which a load that has switched is forgotten
LONGEST_MOVE_S = 20.0


class Move(NamedTuple):
    gain: float
    upward: bool
    step: bool  # quick, and between two steady levels


class _Mark(NamedTuple):
    sample: MeterSample
    drift: float  # of the meter, since the sample before
    ordered: float  # what the plant was asked for, before the limits
    crossed: float  # what it gave on the other axis, which moves this one's losses


class _Defence(NamedTuple):
    """Its powers count toward the side of the limit that was crossed."""

    first: MeterSample
    side: float
    peak: float  # of the meter
    follows_swing: bool  # the excess before it swung
    fall: float = 0.0  # the furthest that the meter has come back from there
    given: float = 0.0  # the furthest that the units have gone against the excess

    def after(self, sample: MeterSample, defends: bool) -> "_Defence":
        side, meter = self.side, self.side * sample.meter
        given = side * (self.first.units.middle - sample.units.nearest(-side * math.inf))
        most_given = max(self.given, given) if defends else self.given
        fall = max(self.fall, self.peak - meter)
        return _Defence(
            self.first, side, max(self.peak, meter), self.follows_swing, fall, most_given
        )


class ResponseCheck(Stateful):
    """One axis."""

    fault: Retained[Fault | None] = None
    # What the meter seems to read of the truth, while it has that fault. None if that is unknown.
    gain: Retained[Annotated[float, Field(ge=-1e6, le=1e6)] | None] = None
    verified: bool = False  # it has followed a move
    slow: bool = False  # it did so later than the site file says
    _marks: deque[_Mark]  # since the last move
    _wrong: list[Move]  # the last moves, as long as they were wrong in one way
    _at_rest: MeterSample | None = None  # the last before the units began to move
    _overdue: float = 0.0  # that move, if the meter should have shown it by now
    _last_meter: float = 0.0
    _steady: MeterSample | None = None
    _load_on: float = 0.0  # the largest switching of other load that has been seen, each way
    _load_off: float = 0.0
    _excess: float = 0.0  # as it began; 0 while the meter is within the limits
    _defence: _Defence | None = None  # against the last excess

    def __init__(self, rating_kva: float, settling_s: float, declared: MeterTiming) -> None:
        self._in_time_s = declared.oldest_s + declared.refresh_s
        self._move, self._settling_s = MOVE * rating_kva, settling_s
        self._marks, self._wrong = deque(), []

    def observe(
        self, sample: MeterSample, ordered: float, crossed: float, timing: MeterTiming
    ) -> None:
        marks = self._marks
        if marks and sample.at_s - marks[-1].sample.at_s < 0.49 * timing.refresh_s:
            return
        drift = abs(sample.meter - marks[-1].sample.meter) if marks else 0.0
        mark = _Mark(sample, drift, ordered, crossed)
        while marks and marks[0].sample.at_s < sample.at_s - LONGEST_MOVE_S - 2 * timing.oldest_s:
            marks.popleft()
        for start in reversed(marks):
            if self._judge(start, mark, self._quick_s(timing)):
                marks.clear()
                break
        marks.append(mark)

    def note_load(self, sample: MeterSample) -> None:
        """With each sample that is known not to be wild."""
        last, self._steady = self._steady, sample
        if last:
            keep = math.exp((last.at_s - sample.at_s) / LOAD_KEPT_S)
            moved = max(last.units.high, sample.units.high) - min(last.units.low, sample.units.low)
            step = sample.meter - last.meter if moved < self._move / 2 else 0.0
            self._load_on = max(keep * self._load_on, -step - moved)
            self._load_off = max(keep * self._load_off, step - moved)

    def note_defence(
        self, sample: MeterSample, limits: Span, p_range: Span, regained_in_s: float
    ) -> None:
        """A defence that does not answer the excess, or that swings, is given up.

        Giving it up is a move too, which confirms the suspicion or clears it.
        """
        excess, last = sample.meter - limits.nearest(sample.meter), self._defence
        began, defends = excess * self._excess <= 0, p_range.nearest(0.0) != 0
        swings = False
        if last and not self.fault:
            last = self._defence = last.after(sample, defends)
            lasted_s = sample.at_s - last.first.at_s
            grown = last.side * (sample.meter - last.first.meter)
            in_vain = (
                defends and not began and grown > -last.given / 10 and lasted_s > regained_in_s
            )
            # The next excess comes while the plant still moves, after far too large an answer.
            answered = last.given > 1.25 * self._move
            swings = (
                began
                and answered
                and lasted_s < 2 * regained_in_s
                and sample.units.width > self._move
                and last.fall > WILD_GAIN * last.given
                and not self._could_be_load(last.fall)
            )
            if excess and ((answered and in_vain) or (swings and last.follows_swing)):
                self.fault = Fault.METER_MISSCALED if swings else Fault.METER_SUSPECT
                self.gain = -1.0 if in_vain and grown > last.given / 2 else None
                self._defence = None
        if began:
            self._excess = excess
            if excess:
                side = math.copysign(1, excess)
                self._defence = _Defence(sample, side, side * sample.meter, swings)

    def _judge(self, start: _Mark, end: _Mark, quick_s: float) -> bool:
        """Returns whether these two samples show a move clearly enough to be judged."""
        before, after = start.sample, end.sample
        least = before.units.gap_to(after.units)
        if least < self._move:
            return False
        moved, shown = after.units.middle - before.units.middle, after.meter - before.meter
        most = least + before.units.width + after.units.width
        wild = abs(shown) > WILD_GAIN * most
        if most > 1.5 * least and not wild:
            return False
        steady = start.drift < abs(moved) / 20 and most < 1.2 * least
        move = Move(shown / moved, moved > 0, steady and after.at_s - before.at_s < quick_s)
        if RIGHT_GAINS[0] < move.gain < RIGHT_GAINS[1]:
            self._followed()
        elif not self._could_be_load(shown - moved) and abs(end.crossed - start.crossed) < most:
            # A move that a limit has made answers the other power, and so may cancel it.
            if wild or (end.ordered - start.ordered) / moved > 0.5:
                self._did_not_follow(move)
            elif move.gain > 0.5 and not self._wrong:
                self.fault = self.gain = None  # the excess did answer when the defence ended
        return True

    def _could_be_load(self, unexplained: float) -> bool:
        return abs(unexplained) < (1 + ALIKE) * min(self._load_on, self._load_off)

    def is_overdue(self, sample: MeterSample, timing: MeterTiming, other_per_s: float) -> bool:
        """Whether the meter still stands where it stood before a step that it should show by now.

        If it then shows that step, it is slow. This sample has the units as they measured
        themselves, which is never too early.
        """
        rest, flat = self._at_rest, self._move / 8
        last, self._last_meter = self._last_meter, sample.meter
        if rest:
            shown, waited_s = sample.meter - rest.meter, sample.at_s - rest.at_s
            still = max(flat, abs(sample.units.middle - rest.units.middle) / 10)
            if waited_s < self._in_time_s and abs(shown) > sample.units.width / 2 > self._move / 2:
                self.slow = False
            if not self._overdue and abs(shown) < still and waited_s < self._quick_s(timing):
                if rest.units.gap_to(sample.units) > self._move:
                    self._overdue = sample.units.middle - rest.units.middle
                elif sample.units.width > 2 * flat:
                    return False  # the step is under way
            if (step := self._overdue) and waited_s < SLOWEST.oldest_s + self._quick_s(timing):
                if -still < shown * math.copysign(1, step) < abs(step) / 2:
                    return abs(shown) < still
                if (sample.meter - last) / step > 1 / 3 and sample.units.width < abs(step) / 2:
                    self.slow, self._wrong, self._at_rest, self._overdue = True, [], None, 0.0
                    return True  # a meter that averages may show only a part of the step yet
        rests = sample.units.width <= 2 * flat and not other_per_s  # a ramp may cancel the units'
        self._at_rest, self._overdue = sample if rests else None, 0.0
        return False

    def _quick_s(self, timing: MeterTiming) -> float:
        """From the last sample before a step to the first that shows all of it."""
        return timing.oldest_s + self._settling_s + 3 * timing.refresh_s

    def _followed(self) -> None:
        self.verified, self._wrong = True, []
        self.fault = self.gain = None

    def _did_not_follow(self, move: Move) -> None:
        alike = [each for each in self._wrong[-2:] if _alike(each.gain, move.gain)]
        moves = self._wrong = [*alike, move]
        if all(each.upward == move.upward for each in moves):
            return
        self.verified, self.gain = False, move.gain
        if -RIGHT_GAINS[1] < move.gain < -RIGHT_GAINS[0]:
            proven = len(moves) == 3 and all(each.step for each in moves)
            self.fault = Fault.METER_REVERSED if proven else Fault.METER_SUSPECT
        elif abs(move.gain) > ALIKE or _same_scale(move.gain, alike[-1].gain):
            self.fault = Fault.METER_MISSCALED
        else:
            self.fault, self.gain = Fault.METER_ELSEWHERE, None


def _alike(gain: float, other: float) -> bool:
    if min(abs(gain), abs(other)) > WILD_GAIN:  # regulation swings, so these are only rough
        return gain * other > 0
    return abs(gain - other) < ALIKE * max(abs(gain), abs(other), 0.5)


def _same_scale(gain: float, other: float) -> bool:
    return gain > LEAST_GAIN and abs(gain - other) < ALIKE * gain
