"""What the limits leave for the units' active power."""

import math
from typing import NamedTuple

from bessd.control.plant.connection.axis import MeterAxis
from bessd.control.plant.connection.gain_check import LimitPosition
from bessd.control.plant.connection.offset import METER_LATE_S, REFRESH_S, UNLIMITED, Span
from bessd.control.snapshot import Stateful

MARGIN = 0.009  # of the rating, kept inside a limit for the meter's noise
NEAR = 0.03  # of the rating
WARY = 0.1  # of the rating: the most that is given up beyond what an unproven meter shows
UNSEEN = 0.04  # of a step, kept back until the meter has seen what it does to the losses
REGAINED_IN_S = 5.0
FADE_S = 1.5
TAIL = 0.15  # of an excess: what is left of a step's as the plant settles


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


class LimitMargin(Stateful):
    _excess_kw: float = 0.0  # past the middle of the margin; positive for export
    _gap_kw: float = math.inf  # to the nearest limit
    _at_limit_s: float = -math.inf
    _crossed_s: float = math.inf  # these two are of the present excursion
    _peak_kw: float = 0.0
    _extra_kw: float = 0.0  # given up to an offset that keeps moving, as under a rising sun
    _offset: Span = Span(0.0, 0.0)
    # A meter under test is not followed, but the plant adds nothing to an excess that it shows.
    in_doubt: Span = UNLIMITED

    def __init__(self, rating_kva: float, answered_in_s: float, *, defends: bool) -> None:
        """By `answered_in_s` after a reading, the meter has seen what the plant did about it."""
        self._margin_kw, self._near_kw = MARGIN * rating_kva, NEAR * rating_kva
        self._wary_kw = WARY * rating_kva
        self._answered_in_s, self._defends = answered_in_s, defends

    def place(self, now_s: float, meter_kw: float, limits: Limits) -> LimitPosition:
        """Where the meter is. It counts as at a limit for a while after it has left one."""
        inner = Span(self._margin_kw / 2 - limits.import_kw, limits.export_kw - self._margin_kw / 2)
        before_kw, self._excess_kw = self._excess_kw, meter_kw - inner.nearest(meter_kw)
        self._gap_kw = min(abs(meter_kw - edge_kw) for edge_kw in limits.span)
        if self._excess_kw:
            return LimitPosition.BEYOND
        if before_kw or self._gap_kw < self._near_kw:
            self._at_limit_s = now_s
        return (
            LimitPosition.AT_LIMIT
            if now_s - self._at_limit_s < REGAINED_IN_S
            else LimitPosition.INSIDE
        )

    def read(self, dt_s: float, read_s: float, p: MeterAxis, sent_kw: float, p_range: Span) -> None:
        excess_kw, self._offset = self._excess_kw, p.expected()
        if p.gain_check.step_test.running:
            low_kw, high_kw = self.in_doubt
            self.in_doubt = Span(
                0.0 if excess_kw < 0 else low_kw, 0.0 if excess_kw > 0 else high_kw
            )
            return
        self.in_doubt = UNLIMITED
        edge_kw = p_range.high if excess_kw > 0 else p_range.low
        # Nothing winds up in a plant that can or may do no more.
        answering = edge_kw != 0 and abs(sent_kw - edge_kw) < self._margin_kw
        if not (excess_kw and answering):
            spare_kw = max(self._gap_kw - self._margin_kw, 0.0)
            self._extra_kw += Span(-spare_kw, spare_kw).nearest(self._extra_kw) * math.expm1(
                -dt_s / FADE_S
            )
        most_kw = max(abs(self._extra_kw), self._wary_kw)
        self._keep_ahead(p.trend.per_s)
        self._catch_up(read_s, answering)
        if excess_kw and not p.gain_check.proven:  # a reversed one's excess is fed by the plant
            self._extra_kw = Span(-most_kw, most_kw).nearest(self._extra_kw)

    def forget(self) -> None:
        """What was learned from a faulty meter."""
        self._extra_kw = 0.0

    def _keep_ahead(self, kw_per_s: float) -> None:
        """Keep a margin for as far as a ramp goes before the plant can have answered it."""
        lead_kw = kw_per_s * (self._answered_in_s + REFRESH_S)
        if abs(lead_kw) > max(self._margin_kw, self._extra_kw * math.copysign(1, lead_kw)):
            self._extra_kw = lead_kw

    def _catch_up(self, read_s: float, answering: bool) -> None:
        """An excess that lasts may be a ramp's, and there is no time to find out."""
        size_kw = abs(self._excess_kw)
        self._peak_kw = max(self._peak_kw, size_kw) if size_kw else 0.0
        if not size_kw:
            self._crossed_s = math.inf
        elif self._crossed_s > read_s:
            self._crossed_s = read_s
        elif answering and read_s - self._crossed_s >= METER_LATE_S:
            more_kw = size_kw if size_kw < TAIL * self._peak_kw else 2 * (size_kw + self._margin_kw)
            self._extra_kw += math.copysign(more_kw, self._excess_kw)
            self._crossed_s, self._peak_kw = read_s, size_kw

    def within(self, limits: Limits, seen: Span) -> Span:
        margin_kw, extra_kw = self._margin_kw, self._extra_kw
        high_kw = limits.export_kw - self._offset.high - max(extra_kw, 0.0) - margin_kw
        low_kw = -limits.import_kw - self._offset.low - min(extra_kw, 0.0) + margin_kw
        if seen.low < high_kw < math.inf:
            high_kw -= UNSEEN * (high_kw - seen.low)
        if -math.inf < low_kw < seen.high:
            low_kw += UNSEEN * (seen.high - low_kw)
        if not self._defends:
            low_kw, high_kw = min(low_kw, 0.0), max(high_kw, 0.0)
        return Span(min(low_kw, high_kw), high_kw)
