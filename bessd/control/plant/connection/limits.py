"""Block 3, the limiter: the range that the limits at the meter leave for the units' P.

    high = export limit - other power - margin

The other power counts at its highest of the last seconds, and is led along its trend for as long
as the plant takes to answer. An excess that lasts even so counts twice. The low end mirrors this.
"""

import math
from collections import deque
from typing import NamedTuple

from bessd.control.plant.connection.other_power import OtherPower
from bessd.control.plant.connection.output import MeterSample, Span
from bessd.control.snapshot import Stateful

MARGIN = 0.012  # of the rating, for the meter's noise and for ramps too slow to show in it
MOST_EXTRA = 0.12  # of the rating, given up to an excess that lasts
UNSEEN = 0.04  # of a move, kept back until the meter has seen what that move does to the losses


class Limits(NamedTuple):
    """Both are magnitudes."""

    export_kw: float = math.inf
    import_kw: float = math.inf

    def tightest(self, other: "Limits") -> "Limits":
        return Limits(min(self.export_kw, other.export_kw), min(self.import_kw, other.import_kw))

    @property
    def span(self) -> Span:
        return Span(-self.import_kw, self.export_kw)


NO_LIMITS = Limits()


class LimiterTiming(NamedTuple):
    seen_in_s: float  # until the meter must show a move
    lead_s: float
    hold_s: float


class LimitRange(Stateful):
    other: Span = Span(0.0, 0.0)  # the least and the most that the other power is taken to be
    _recent: deque[tuple[float, float]]  # the time and the other power
    _now: float = 0.0
    _answered_s: float = math.inf  # by when the meter must show the answer to the present excess
    _units: Span = Span(0.0, 0.0)  # as far as the meter has seen them

    def __init__(self, rating_kva: float) -> None:
        self._margin_kw, self._most_kw = MARGIN * rating_kva, MOST_EXTRA * rating_kva
        self._recent = deque()

    def update(
        self, sample: MeterSample, other: OtherPower, limits: Limits, timing: LimiterTiming
    ) -> None:
        recent, self._units = self._recent, sample.units
        recent.append(
            (sample.at_s, other.value + self._lasting_excess(sample, other, limits, timing))
        )
        while recent[0][0] < sample.at_s - timing.hold_s:
            recent.popleft()
        values = [other.value + other.per_s * timing.lead_s, *[value for _, value in recent]]
        self.other, self._now = Span(min(values), max(values)), other.value

    def _lasting_excess(
        self, sample: MeterSample, other: OtherPower, limits: Limits, timing: LimiterTiming
    ) -> float:
        """An excess that outlasts the plant's answer is a ramp that the answer has hidden."""
        excess_kw = sample.meter - limits.span.nearest(sample.meter)
        inside_kw = min(limits.export_kw - sample.meter, sample.meter + limits.import_kw)
        if inside_kw > self._margin_kw / 4:  # noise alone does not end an excess
            self._answered_s = math.inf
        elif excess_kw and not other.held:
            self._answered_s = min(self._answered_s, sample.at_s + timing.seen_in_s)
        if sample.at_s < self._answered_s or not excess_kw:
            return 0.0
        return math.copysign(min(2 * (abs(excess_kw) + self._margin_kw), self._most_kw), excess_kw)

    @property
    def kept_free(self) -> Span:
        """Between the units' P and the limits that would just allow it."""
        return Span(self.other.low - self._margin_kw, self.other.high + self._margin_kw)

    def within(self, limits: Limits, other: Span) -> Span:
        """Zero lies outside this range if the other power alone crosses a limit."""
        high_kw = limits.export_kw - other.high - self._margin_kw
        low_kw = -limits.import_kw - other.low + self._margin_kw
        if self._units.low < high_kw < math.inf:
            high_kw -= UNSEEN * (high_kw - self._units.low)
        if -math.inf < low_kw < self._units.high:
            low_kw += UNSEEN * (self._units.high - low_kw)
        if low_kw > high_kw:  # the limits are too close for all of that: aim between them now
            middle_kw = limits.span.middle - self._now
            low_kw = high_kw = Span(high_kw, low_kw).nearest(middle_kw)
        return Span(low_kw, high_kw)
