"""The signs that a converter is zeroing its set-point, as against merely giving less.

No sign counts alone. A set-point that reads back as zero needs an output that is missing too, an
output that is missing needs a battery that does not say otherwise, and both have to recur.
"""

import math
from collections import deque
from enum import Enum, auto

from bessd.config.unit import Unit
from bessd.control.readings import ZERO, ConverterReading, Point
from bessd.control.snapshot import Stateful
from bessd.control.unit.debounce import STALEST_S, OnDelay
from bessd.control.unit.output import FOLLOWS, PROGRESS, TOLERANCE

MOST = 0.8  # of a set-point: an output below this is missing
DEAD = 0.01  # of the rating
DEAD_S = 0.25
UNCHECKED_S = 1.0  # no second device measures Q
LATE_S = 2.0  # by which a set-point's register may show it
RECUR_S = 3.0
ZEROINGS, COLLAPSES = 2, 3  # within RECUR_S


class Acceptance(Enum):
    TAKEN = auto()
    UNCLEAR = auto()
    REFUSED = auto()


class RefusalDetector(Stateful):
    _last: Point = ZERO
    _at_s: float = -math.inf
    _begun_s: float = -math.inf
    _asked_s: list[float]  # since when each axis has been asked for power
    _zeroings: deque[float]
    _collapses: deque[float]
    _dead: OnDelay
    _falling: bool = False
    _fell: bool = False
    testing: bool = False
    _echoed_s: float = -math.inf  # when the read-back last had all that was sent
    may_be_late: bool = False  # a zero that came early has led to a test, and to no derating
    shown: bool = False  # the last refusal showed in the read-back
    timeout_factor: int = 1

    def __init__(self, unit: Unit) -> None:
        self._rating_kva = unit.converter.rating_kva
        self._flowing_kva = FOLLOWS * self._rating_kva
        self._answer_s = max(DEAD_S, unit.converter.response_time_s / 2)
        self._recur_s = unit.converter.timeout_s(RECUR_S)
        self._asked_s, self._dead = [math.inf, math.inf], OnDelay()
        self._zeroings, self._collapses = deque(maxlen=ZEROINGS), deque(maxlen=COLLAPSES)

    @property
    def timeout_s(self) -> float:
        """How long a point under test has for its output to show."""
        return self._answer_s * self.timeout_factor

    def begin(self, *, testing: bool) -> None:
        """The limits have changed, so the earlier signs no longer count."""
        self.testing, self._begun_s, self._dead.on = testing, self._at_s, False
        self._zeroings.clear()
        self._collapses.clear()

    def rest(self, now_s: float) -> None:
        self._asked_s, self._dead.on, self._fell = [now_s, now_s], False, False

    def read(
        self, sent: Point, converter: ConverterReading, bms_kw: float, expected: bool
    ) -> Acceptance:
        """`expected` is for a limit that is a candidate already: a zeroing is a recurrence."""
        self._at_s = at_s = converter.at_s
        last, self._last = self._last, Point(converter.p_kw, converter.q_kvar)
        asked_s, flowing_kva = self._asked_s, self._flowing_kva
        if abs(sent.p_kw) <= flowing_kva or asked_s[0] > at_s:
            asked_s[0] = at_s
        if abs(sent.q_kvar) <= flowing_kva or asked_s[1] > at_s:
            asked_s[1] = at_s
        if not converter.zeroed:
            self._echoed_s = at_s
            if sent.distance_kva(self._last) <= flowing_kva:
                self._dead.on = self._falling = self._fell = False
                return Acceptance.TAKEN

        missing = [
            axis
            for axis, (asked, given) in enumerate(zip(sent, self._last, strict=True))
            if given * asked < MOST * asked * asked
            and abs(asked) > (PROGRESS * self._rating_kva if converter.zeroed else flowing_kva)
        ]
        # A BMS may be behind, so it does not outweigh a cleared set-point and a fall together.
        delivered = (
            0 in missing
            and abs(bms_kw - sent.p_kw) < abs(bms_kw - converter.p_kw)
            and not (converter.zeroed and abs(last.p_kw) - abs(converter.p_kw) > flowing_kva)
        )
        if delivered or not missing or converter.rearmed:
            self._dead.on = self._falling = False
            return Acceptance.UNCLEAR if missing or converter.zeroed else Acceptance.TAKEN
        gain = max((self._last[i] - last[i]) * math.copysign(1, sent[i]) for i in missing)
        if abs(gain) > PROGRESS * self._rating_kva:
            self._fell = gain < 0
        if self.testing:
            refused = self._again(converter.zeroed, missing, gain)
        else:
            refused = self._anew(converter.zeroed, missing, gain, expected)
        return Acceptance.REFUSED if refused else Acceptance.UNCLEAR

    def _anew(self, zeroed: bool, missing: list[int], gain: float, expected: bool) -> bool:
        asked_s = max(self._asked_s[axis] for axis in missing)
        # Just after a rest, zero is also what a register shows that is late.
        early = self._echoed_s <= asked_s and self._at_s - asked_s < LATE_S
        counts = self._is_zeroed(zeroed, gain) and not (early and self.may_be_late)
        if counts and (self._recurs(self._zeroings) or (expected and not early)):
            self.shown = True
            self.may_be_late |= early
            return True
        # An output that has not fallen to nothing may be asleep, passing through, or an old sample.
        fell = self._fell and self._at_s - asked_s >= STALEST_S
        wait_s = (DEAD_S if 0 in missing else UNCHECKED_S) if fell else STALEST_S
        dead = self._dead_s(missing, gain) >= wait_s
        if (self._collapsed(gain) and self._recurs(self._collapses)) or dead:
            self.shown = False
            return True
        return False

    def _again(self, zeroed: bool, missing: list[int], gain: float) -> bool:
        waited_s = self._at_s - self._begun_s
        if self.shown:
            return self._is_zeroed(zeroed, gain) and waited_s >= self.timeout_s - self._answer_s
        gone = self._dead_s(missing, gain) >= 0 or self._collapsed(gain)
        return gone and waited_s >= self.timeout_s

    def _is_zeroed(self, zeroed: bool, gain: float) -> bool:
        return zeroed and gain < PROGRESS * self._rating_kva

    def _dead_s(self, missing: list[int], gain: float) -> float:
        """For how long all that is missing has stood at nothing. Negative if it has not."""
        dead_kva = DEAD * self._rating_kva
        if gain < dead_kva / 20 and all(abs(self._last[i]) < dead_kva for i in missing):
            return self._dead.lasted_s(self._at_s)
        self._dead.on = False
        return -math.inf

    def _collapsed(self, gain: float) -> bool:
        """An output whose own sag trips the converter comes and goes, and is never quite dead."""
        was_falling, self._falling = self._falling, gain < -TOLERANCE * self._rating_kva
        return self._falling and not was_falling

    def _recurs(self, times_s: deque[float]) -> bool:
        times_s.append(self._at_s)
        return len(times_s) == times_s.maxlen and self._at_s - times_s[0] <= self._recur_s
