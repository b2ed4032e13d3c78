"""What lies between the units and the meter: losses, auxiliaries, other load and generation.

A meter does not say when it measured. But it must have been within the last two seconds, and the
units' output in that time is known to lie in a span. So each reading puts the offset in a span too,
and an estimate moves only when a reading leaves it outside. While the plant moves the span is
wide, and so the plant's own step is never taken for a disturbance.
"""

import math
from collections import deque
from itertools import pairwise
from typing import NamedTuple

from bessd.control.snapshot import Stateful

REFRESH_S = 1.0 + 1e-6  # the slowest meter: after this, an equal value is a new one
METER_LATE_S = 1.7  # a mean over one second, half a second late, and two of our polls
TRACKING = 0.03  # this and the next two are shares of the rating
NOISE = 0.003
STILL = 0.01
AVERAGING_S = 2.0
MARK_EVERY_S = 0.85 * REFRESH_S  # so that a reading which comes a poll early is not skipped


class Span(NamedTuple):
    low: float
    high: float

    def times(self, gain: float) -> "Span":
        low, high = self.low * gain, self.high * gain
        return Span(low, high) if gain > 0 else Span(high, low)

    def nearest(self, value: float) -> float:
        return min(max(value, self.low), self.high)


UNLIMITED = Span(-math.inf, math.inf)


class OutputHistory(Stateful):
    """The units' recent sum on one axis, as they were told it and as they measured it."""

    _rows: deque[tuple[float, float, float]]  # the time, and those two

    def __init__(self, rating_kva: float, lag_s: float) -> None:
        self._tracking = TRACKING * rating_kva
        self._told_for_s = METER_LATE_S + lag_s
        self._rows = deque()

    def add(self, now_s: float, told: float, measured: float) -> None:
        rows = self._rows
        rows.append((now_s, told, measured))
        while rows[0][0] < now_s - 2 * self._told_for_s:
            rows.popleft()

    def measured(self, until_s: float) -> Span:
        values = [row[2] for row in self._rows if row[0] >= until_s - METER_LATE_S]
        return Span(min(values), max(values))

    def span(self, read_s: float) -> Span:
        """What the units were giving when a meter took the value that was first read then."""
        told = [row[1] for row in self._rows if row[0] >= read_s - self._told_for_s]
        low, high, measured = min(told), max(told), self.measured(read_s)
        # A small gap between the two is the converters' own error, and part of the offset. A large
        # one is a trip, a slow converter or an old measurement, and either may be the truth.
        if max(low - measured.low, measured.high - high) > self._tracking:
            return Span(min(low, measured.low), max(high, measured.high))
        return Span(low, high)


class Offset(Stateful):
    """meter = gain x units + offset. A sound meter's gain is 1."""

    value: float = math.nan

    def __init__(self, rating_kva: float, gain: float = 1.0) -> None:
        self.gain = gain
        self._noise, self._still = NOISE * rating_kva * max(abs(gain), 1), STILL * rating_kva

    def update(self, dt_s: float, meter: float, units: Span) -> float:
        """Take in a reading, and return how far it forced the estimate to move."""
        low, high = units.times(self.gain)
        middle = meter - (low + high) / 2
        if math.isnan(before := self.value):
            before = middle
        forced = Span(meter - high - self._noise, meter - low + self._noise).nearest(before)
        # When the units have stood still, the time of the measurement does not matter.
        stillness = max(1 - (units.high - units.low) / self._still, 0.0)
        self.value = forced + (middle - forced) * stillness * -math.expm1(-dt_s / AVERAGING_S)
        return abs(forced - before)


class Trend(Stateful):
    """How fast the offset keeps moving one way. A step shows in two readings at most."""

    _marks: deque[tuple[float, float]]
    per_s: float = 0.0

    def __init__(self) -> None:
        self._marks = deque(maxlen=4)

    def add(self, now_s: float, offset: float) -> None:
        marks = self._marks
        if marks and now_s - marks[-1][0] < MARK_EVERY_S:
            return
        marks.append((now_s, offset))
        rates = [(b - a) / (b_s - a_s) for (a_s, a), (b_s, b) in pairwise(marks)]
        self.per_s = Span(min(rates), max(rates)).nearest(0.0) if len(rates) == 3 else 0.0
