"""Does the converter deliver what it was sent?

A converter that merely lags stays within the range of its recent set-points, or at least keeps
moving toward them. An output that does neither has strayed.
"""

import math
from collections import deque

from bessd.config.site import Site
from bessd.control.faults import Fault
from bessd.control.readings import BatteryReading, ConverterReading, Point

TOLERANCE = 0.05  # this and the next two are shares of the rating
SIGN_TOLERANCE = 0.02  # smaller, so that a wrong sign shows at commissioning power
PROGRESS = 0.01
STRAY_S = 1.0
CURRENT_REVERSED_S = 3.0  # well over the second by which a BMS may be behind


class _Range:
    """The least and greatest value over a sliding span of time, in constant time per value."""

    def __init__(self, span_s: float) -> None:
        self._span_s = span_s
        self._lows: deque[tuple[float, float]] = deque()
        self._highs: deque[tuple[float, float]] = deque()

    def add(self, now_s: float, value: float) -> tuple[float, float]:
        for queue, signed in ((self._lows, value), (self._highs, -value)):
            while queue and queue[-1][1] >= signed:
                queue.pop()
            queue.append((now_s, signed))
            while queue[0][0] < now_s - self._span_s:
                queue.popleft()
        return self._lows[0][1], -self._highs[0][1]


class _Axis:
    def __init__(self, rating_kva: float, lag_s: float) -> None:
        self._rating_kva = rating_kva
        self._sent = _Range(lag_s)
        self._last = 0.0
        self._stray: Fault | None = None
        self._since_s = self._closest = 0.0
        self.collapsed = False

    def update(self, now_s: float, sent: float, measured: float) -> tuple[Fault | None, float]:
        """How the output strays, if it does, and for how long it has made no progress."""
        low, high = self._sent.add(now_s, sent)
        tolerance = TOLERANCE * self._rating_kva
        off = max(low - measured, measured - high)
        beyond = max(min(low, 0.0) - measured, measured - max(high, 0.0))
        opposite = measured * sent < 0 and abs(sent) > SIGN_TOLERANCE * self._rating_kva
        stray: Fault | None
        if opposite and beyond > SIGN_TOLERANCE * self._rating_kva:
            stray = Fault.POWER_REVERSED
        elif beyond > tolerance:
            stray = Fault.OVER_DELIVERY
        else:
            stray = Fault.UNDER_DELIVERY if off > tolerance else None
        fell = abs(self._last) - abs(measured)
        self.collapsed = stray is Fault.UNDER_DELIVERY and fell > tolerance
        self._last = measured

        progress = abs(measured) - self._closest
        if stray is not Fault.UNDER_DELIVERY:
            progress = -progress
        if stray is not self._stray or progress > PROGRESS * self._rating_kva:
            self._stray, self._since_s, self._closest = stray, now_s, abs(measured)
        return stray, now_s - self._since_s


class Delivery:
    def __init__(self, site: Site) -> None:
        self._rating_kva = site.converter.rating_kva
        # Twice the time to 90 % leaves 1 % of a step.
        self.lag_s = 2 * site.converter.response_time_s + site.control.period_s
        self._axes = _Axis(self._rating_kva, self.lag_s), _Axis(self._rating_kva, self.lag_s)
        self._current_agreed_s = math.nan
        self._seen_s: dict[Fault, float] = {}
        self.short = False  # the output is below what was sent
        self.refused = False  # and it has collapsed or stalled there, as after a protection's trip

    def update(
        self, now_s: float, sent: Point, converter: ConverterReading, battery: BatteryReading | None
    ) -> set[Fault]:
        self.short = self.refused = False
        measured = converter.p_kw, converter.q_kvar
        for axis, sent_part, measured_part in zip(self._axes, sent, measured, strict=True):
            stray, stalled_s = axis.update(now_s, sent_part, measured_part)
            if stray and stalled_s >= max(STRAY_S, self.lag_s):
                self._seen_s[stray] = now_s
            if stray is Fault.UNDER_DELIVERY:
                self.short = True
                self.refused |= axis.collapsed or stalled_s >= self.lag_s / 2

        p_dc_kw = battery.v_dc_v * battery.i_dc_a / 1000 if battery else 0.0
        flowing = min(abs(p_dc_kw), abs(converter.p_kw)) > SIGN_TOLERANCE * self._rating_kva
        if not flowing or p_dc_kw * converter.p_kw > 0 or math.isnan(self._current_agreed_s):
            self._current_agreed_s = now_s
        elif now_s - self._current_agreed_s >= CURRENT_REVERSED_S:
            self._seen_s[Fault.CURRENT_REVERSED] = now_s
        # Each stands a little longer than it is seen, so that it does not flicker in the log.
        return {fault for fault, seen_s in self._seen_s.items() if now_s - seen_s < STRAY_S}
