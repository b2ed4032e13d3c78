"""Block 1, the other power: all that lies between the units and the meter, losses included.

It is the meter less the units. Each sample puts it in a span, and the estimate moves only as far
as it must to lie inside. So the plant's own move is never taken for a change of the other power.
"""

import math
from collections import deque
from itertools import pairwise

from bessd.control.plant.connection.output import MeterSample, Span
from bessd.control.snapshot import Stateful

JUMP = 0.015  # of the rating: a larger change counts only once a second sample confirms it
NOISE = 0.009  # of the rating: a smaller rise may be the meter's noise


class OtherPower(Stateful):
    value: float = 0.0
    per_s: float = 0.0  # its trend
    known: bool = False
    held: bool = False  # the last sample jumped, and waits for the next
    _at_s: float = math.nan
    _possible: Span = Span(0.0, 0.0)  # by the last sample
    _jump: float = 0.0  # of the last that the plant did not hide
    _marks: deque[tuple[float, float]]  # the time and the value, at least half a refresh apart

    def __init__(self, rating_kva: float) -> None:
        self._rating_kva, self._noise, self._marks = rating_kva, NOISE * rating_kva, deque(maxlen=4)

    def update(self, sample: MeterSample, refresh_s: float) -> bool:
        """Returns whether the sample before this one has turned out to be wild."""
        at_s, meter, units = sample
        possible, before = Span(meter - units.high, meter - units.low), self._possible
        self._possible = possible
        if math.isnan(self._at_s):  # nothing confirms the first sample but the second
            self.value, self._at_s = possible.middle, at_s
            return False
        expected = self.value + self.per_s * (at_s - self._at_s)
        jump = (found := possible.nearest(expected)) - expected
        wild = self.held and jump / self._jump < 0.5
        self.held = before.nearest(found) != found and not self._is_confirmed(jump, refresh_s)
        if not self.held:
            self.value, self._at_s, self.known = found, at_s, True
        if abs(jump) < self._noise < units.width and jump * self.per_s >= 0:
            return wild  # the plant's own move hides the other power
        self._jump = jump
        if not self._marks or at_s - self._marks[-1][0] >= 0.49 * refresh_s:
            self._marks.append((at_s, found))
            trend = self._trend()
            if not jump * self.per_s > 0 >= jump * (trend - self.per_s):
                self.per_s = trend  # one that the other power outruns is not lowered
        return wild

    def _is_confirmed(self, jump: float, refresh_s: float) -> bool:
        """A jump may go as far as the last sample or the trend has led to expect."""
        most = JUMP * self._rating_kva
        if jump * self._jump > 0:  # a meter that averages shows a step in two unequal parts
            most += abs(self._jump) + (self._rating_kva if self.held else abs(self._jump))
        if jump * self.per_s > 0:
            most += 4 * refresh_s * abs(self.per_s)
        return abs(jump) <= most

    def _trend(self) -> float:
        """Only three rises in a row make a ramp, since a step shows in two samples at most."""
        pairs = list(pairwise(self._marks))
        rises = [b - a for (_, a), (_, b) in pairs]
        if len(rises) < 3 or max(min(rises), -max(rises)) < self._noise:
            return 0.0
        least, middle, most = sorted([abs(b - a) / (b_s - a_s) for (a_s, a), (b_s, b) in pairs])
        # The ramp's start and the plant's answer each hide a part of it, so the most is truest.
        return math.copysign(min(most, 3 * middle, 12 * least), rises[0])
