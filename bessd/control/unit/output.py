"""One axis of the converter's output, held against what it was sent.

A measurement may be seconds old, and a converter may ramp, wake or run hot. All of those leave the
output somewhere that it was sent, or has been on the way. Only an output that goes where it was
never sent, or will not come down, is a fault.
"""

import math
from collections import deque
from typing import NamedTuple

from bessd.control.faults import Fault
from bessd.control.snapshot import Stateful
from bessd.control.unit.debounce import STALEST_S, OnDelay

TOLERANCE = 0.05  # this and the next two are shares of the rating
FOLLOWS = 0.02  # smaller, so that a wrong sign shows at commissioning power
PROGRESS = 0.005
DEVIATION_S = 1.0
SHORT_S = 0.5


class Band(NamedTuple):
    low: float
    high: float

    def off(self, value: float) -> float:
        """Negative inside."""
        return max(self.low - value, value - self.high)

    def with_zero(self) -> "Band":
        return Band(min(self.low, 0.0), max(self.high, 0.0))


class OutputMonitor(Stateful):
    _sent: deque[tuple[float, float]]  # the time and the value of each change
    _gave: deque[tuple[float, float]]  # the same, of outputs on the way to a set-point
    _behind_from_s: float = -math.inf  # the last period in which it did not keep up
    _behind_s: float = -math.inf
    _mark: float = 0.0  # its last step toward the set-point, and when that was
    _moved_s: float = 0.0
    _at_s: float = -math.inf
    _short: OnDelay
    _deviation: OnDelay
    giving: float = math.nan  # while it stays short

    def __init__(self, rating_kva: float, lag_s: float, interval_s: float = 0.0) -> None:
        self._follows, self._tolerance = FOLLOWS * rating_kva, TOLERANCE * rating_kva
        self._progress = PROGRESS * rating_kva
        self._lag_s, self._history_s = lag_s, lag_s + STALEST_S + interval_s
        self._timeout_s = max(DEVIATION_S, lag_s)
        self._sent, self._gave = deque([(-math.inf, 0.0)]), deque()
        self._short, self._deviation = OnDelay(), OnDelay()

    def send(self, now_s: float, value: float) -> None:
        sent = self._sent
        if value != sent[-1][1]:
            sent.append((now_s, value))
        while len(sent) > 1 and sent[1][0] < now_s - 2 * self._history_s:
            sent.popleft()

    def check(
        self, since_s: float, at_s: float, measured: float, cross_check: float, own_way: float = 0.0
    ) -> Fault | None:
        """`since_s` is the time of the reading before, and `cross_check` the BMS's figure.

        `own_way` has the sign of any power that the converter may be adding by itself.
        """
        sent, gave, self._at_s = self._sent[-1][1], self._gave, at_s
        if abs(measured - sent) <= self._follows:
            if gave:
                gave.clear()
            self._short.on = self._deviation.on = False
            self.giving, self._mark, self._moved_s = math.nan, measured, at_s
            return None

        while gave and gave[0][0] < since_s - self._history_s:
            gave.popleft()
        step = (measured - self._mark) * math.copysign(1, sent - measured)
        if step > self._progress:
            self._mark, self._moved_s = measured, at_s
        elif step < -self._follows:
            self._mark = measured
        recent = self._sent_since(since_s - self._lag_s)
        if (off := recent.off(measured)) <= self._follows:
            self._short.on = self._deviation.on = False
            self.giving = math.nan
            gave.append((at_s, measured))
            return None

        if since_s - self._behind_s > self._history_s:
            self._behind_from_s = since_s - self._lag_s
        self._behind_s = at_s
        # NaN, where there is no cross-check, confirms neither.
        delivered = abs(cross_check - sent) < abs(cross_check - measured)
        if fault := self._deviation_fault(since_s, at_s, measured, cross_check, recent, own_way):
            self.giving = math.nan
            return fault
        if delivered or self._deviation.on or (measured - sent) * sent >= 0:
            self._short.on, self.giving = False, math.nan
        elif (short_s := self._short.lasted_s(at_s)) >= SHORT_S:
            self.giving = measured
            if off > self._tolerance and short_s >= DEVIATION_S:
                return Fault.UNDER_DELIVERY
        return None

    def beyond(self, value: float, from_s: float | None = None) -> float:
        """How far this lies outside all that the converter has lately been sent, or has given."""
        if from_s is None:
            from_s = self._at_s - self._history_s
        low, high = self._sent_since(from_s).with_zero()
        gave = [output for at_s, output in self._gave if at_s >= from_s]
        return Band(min([low, *gave]), max([high, *gave])).off(value)

    def _deviation_fault(
        self,
        since_s: float,
        at_s: float,
        measured: float,
        cross_check: float,
        recent: Band,
        own_way: float,
    ) -> Fault | None:
        sent, oldest_s = self._sent[-1][1], since_s - self._history_s
        confirmed = abs(cross_check - measured) <= abs(cross_check - sent)
        # What it was sent while it still kept up does not explain the wrong sign.
        if (
            measured * sent < 0
            and measured * own_way <= 0
            and abs(sent) > self._follows
            and self.beyond(measured, max(oldest_s, self._behind_from_s)) > self._follows
        ):
            fault, sure = Fault.POWER_REVERSED, confirmed or recent.off(-measured) < self._tolerance
        elif (beyond := self.beyond(measured, oldest_s)) > self._tolerance:
            fault, sure = Fault.OVER_DELIVERY, confirmed or math.isnan(cross_check)
        else:
            self._deviation.on = False
            self._gave.append((at_s, measured - math.copysign(max(beyond, 0.0), measured)))
            unasked = self._sent_since(oldest_s).with_zero().off(measured) > self._tolerance
            stuck = unasked and at_s - self._moved_s >= self._history_s
            return Fault.OVER_DELIVERY if stuck else None
        lasted_s = self._deviation.lasted_s(at_s, fault is Fault.POWER_REVERSED, 0)
        stalled_s = min(lasted_s, at_s - self._moved_s)
        return fault if stalled_s >= (self._timeout_s if sure else self._history_s) else None

    def _sent_since(self, from_s: float) -> Band:
        low = high = self._sent[-1][1]
        for at_s, value in reversed(self._sent):
            if value < low:
                low = value
            elif value > high:
                high = value
            if at_s <= from_s:
                break
        return Band(low, high)
