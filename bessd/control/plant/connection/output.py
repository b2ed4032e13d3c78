"""What the units were giving when the meter measured.

A meter does not say when that was, only that it lies within its refresh and its delay. So the
answer is a span, which is narrow while the plant stands still and wide just after it has moved.
"""

import math
from collections import deque
from typing import NamedTuple

from bessd.control.snapshot import Stateful

POLLS_S = 0.2  # for a value to reach us, once the meter has it
SLOWEST_REFRESH_S, SLOWEST_DELAY_S = 5.0, 3.0
ARRIVED = 0.002  # of the rating
TRACKING = 0.03  # the same: a converter's own error, beyond which it has not followed


class Span(NamedTuple):
    low: float
    high: float

    @property
    def width(self) -> float:
        return self.high - self.low

    @property
    def middle(self) -> float:
        return (self.low + self.high) / 2

    def nearest(self, value: float) -> float:
        return min(max(value, self.low), self.high)

    def gap_to(self, other: "Span") -> float:
        """Negative if they overlap."""
        return max(other.low - self.high, self.low - other.high)


UNLIMITED = Span(-math.inf, math.inf)


class MeterTiming(NamedTuple):
    refresh_s: float
    delay_s: float

    @property
    def oldest_s(self) -> float:
        """The age of the oldest moment that a new value may cover."""
        return self.refresh_s + self.delay_s + POLLS_S


SLOWEST = MeterTiming(SLOWEST_REFRESH_S, SLOWEST_DELAY_S)


class MeterSample(NamedTuple):
    """One value of one axis, with what the units gave meanwhile."""

    at_s: float
    meter: float
    units: Span


class OutputHistory(Stateful):
    """The units' sum on one axis. It goes by what was sent, since a measurement may be old."""

    _sent: deque[tuple[float, float]]  # the time and the value, since the output last arrived
    _rows: deque[tuple[float, float, float, float]]  # the time, the least, the most, as measured

    def __init__(self, rating_kva: float, settling_s: float) -> None:
        self._arrived, self._tracking = ARRIVED * rating_kva, TRACKING * rating_kva
        self._settling_s, self._sent, self._rows = settling_s, deque(), deque()

    def add(self, now_s: float, sent: float, measured: float, timing: MeterTiming) -> None:
        recent, rows = self._sent, self._rows
        if abs(measured - sent) <= self._arrived:
            recent.clear()
        recent.append((now_s, sent))
        while recent[0][0] < now_s - self._settling_s:
            recent.popleft()
        low, high = min([value for _, value in recent]), max([value for _, value in recent])
        # A small, steady gap is the converters' own error, which counts as other power. Any other
        # is a trip, a slow converter or an old measurement, and either value may be the truth.
        moving = rows and abs(measured - rows[-1][3]) > max(self._arrived, abs(measured - sent)) / 8
        if moving or max(low - measured, measured - high) > self._tracking:
            low, high = min(low, measured), max(high, measured)
        rows.append((now_s, low, high, measured))
        while len(rows) > 1 and rows[1][0] < now_s - timing.oldest_s:
            rows.popleft()

    def span(self) -> Span:
        """For a value that the meter has only just given."""
        return Span(min([row[1] for row in self._rows]), max([row[2] for row in self._rows]))

    def measured(self) -> Span:
        values = [row[3] for row in self._rows]
        return Span(min(values), max(values))
