"""What a converter may be holding. Until it is read again, no write is known to have arrived."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from bessd.config.unit import Converter
from bessd.control.plant.limiter import Bounds, other_leg
from bessd.control.readings import ZERO, Point, UnitReadings
from bessd.control.snapshot import Retained, Stateful

TIMER_STEP_S = 1.0  # a reversion timer may count whole seconds
OVERDUE = 1.5  # intervals


class HeldRange(NamedTuple):
    """Any point between these two corners, which have zero between them."""

    low: Point = ZERO
    high: Point = ZERO

    def including(self, point: Point) -> "HeldRange":
        low, high = self.low, self.high
        return HeldRange(
            Point(min(low.p_kw, point.p_kw), min(low.q_kvar, point.q_kvar)),
            Point(max(high.p_kw, point.p_kw), max(high.q_kvar, point.q_kvar)),
        )

    def nearest(self, point: Point) -> Point:
        return Point(
            min(max(point.p_kw, self.low.p_kw), self.high.p_kw),
            min(max(point.q_kvar, self.low.q_kvar), self.high.q_kvar),
        )


NOTHING_HELD = HeldRange()


def added(ranges: Iterable[HeldRange]) -> HeldRange:
    low = high = ZERO
    for own in ranges:
        low, high = low.plus(own.low), high.plus(own.high)
    return HeldRange(low, high)


def beside(bounds: Bounds, held: HeldRange, toward: Point) -> Bounds:
    """What is left for other set-points in this direction. Zero is always left."""
    low, high = held.low, held.high
    p_kw, q_kvar = max(high.p_kw, -low.p_kw), max(high.q_kvar, -low.q_kvar)
    s_kva = math.hypot(p_kw, q_kvar)
    along_kva = (p_kw * abs(toward.p_kw) + q_kvar * abs(toward.q_kvar)) / (toward.s_kva or 1.0)
    return Bounds(
        min(bounds.low_kw - low.p_kw, 0.0),
        max(bounds.high_kw - high.p_kw, 0.0),
        max(other_leg(bounds.cap_kva, other_leg(s_kva, along_kva)) - along_kva, 0.0),
    )


class UnitTracking(Stateful):
    """What is known of one unit from earlier cycles."""

    _read_s: Retained[float] = -math.inf  # when its converter last gave a new reading
    _held: Retained[HeldRange] = NOTHING_HELD  # that reading's set-point, and all sent since
    _sent: Point = ZERO  # a slow unit's last set-point
    joined_s: float = math.nan  # NaN while it is out of service
    retired_s: float = math.inf  # when it began to give up its share

    def __init__(self, converter: Converter, period_s: float) -> None:
        self.interval_s = converter.interval_s if converter.interval_s > period_s else 0.0
        self._hold_s = converter.holds_s + TIMER_STEP_S + self.interval_s
        self._overdue_s = OVERDUE * self.interval_s + period_s if self.interval_s else -math.inf

    def may_hold(self, at_s: float, readings: UnitReadings) -> HeldRange:
        """Nothing if it has just answered, or if its timer has ended by then.

        A slow unit may take its next set-point late, so its last one counts until it is read again.
        """
        if (converter := readings.converter) and self._is_reached(readings):
            return NOTHING_HELD.including(converter.held) if self.interval_s else NOTHING_HELD
        return NOTHING_HELD if at_s - self._read_s >= self._hold_s else self._held

    def is_silent(self, now_s: float, readings: UnitReadings) -> bool:
        """With no new reading, a slow unit only waits for its turn, unless it has missed a cut."""
        if self._is_reached(readings):
            return False
        if now_s - self._read_s > self._overdue_s:
            return True
        if (converter := readings.converter) is None:
            return False
        held, step = converter.held, converter.step
        more = held.minus(NOTHING_HELD.including(self._sent).nearest(held))
        return abs(more.p_kw) > step.p_kw / 2 or abs(more.q_kvar) > step.q_kvar / 2

    def may_hold_power(self, now_s: float) -> bool:
        return self._held != NOTHING_HELD and now_s - self._read_s < self._hold_s

    def note(self, readings: UnitReadings, sent: Point) -> None:
        if (converter := readings.converter) and self._is_reached(readings):
            self._read_s, self._held = converter.at_s, NOTHING_HELD.including(converter.held)
        self._held = self._held.including(sent)
        if self.interval_s:
            self._sent = sent

    def _is_reached(self, readings: UnitReadings) -> bool:
        converter = readings.converter
        return (
            converter is not None and converter.at_s != self._read_s and not readings.driver_error
        )
