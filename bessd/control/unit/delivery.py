"""Does the converter deliver what it was sent? The battery's current is the cross-check."""

import math

from bessd.config.unit import Unit
from bessd.control.faults import Fault
from bessd.control.readings import ZERO, BatteryReading, ConverterReading, Point
from bessd.control.snapshot import Stateful
from bessd.control.unit.debounce import OnDelay
from bessd.control.unit.output import DEVIATION_S, FOLLOWS, TOLERANCE, OutputMonitor

CURRENT_REVERSED_S = 3.0
LONGEST_GAP_S = 3.0  # between the readings of a slow link; a longer one was an outage
NORMAL_VOLTAGE = 0.1  # on either side of nominal


class DeliveryMonitor(Stateful):
    p: OutputMonitor
    q: OutputMonitor
    sent: Point = ZERO
    _at_s: float = -math.inf
    _opposed: OnDelay
    seen_s: dict[Fault, float]  # the faults that stand, and when each was last seen
    giving: Point | None = None

    def __init__(self, unit: Unit) -> None:
        self._rating_kva, self._efficiency = unit.converter.rating_kva, unit.converter.efficiency
        lag_s = 2 * unit.converter.response_time_s  # twice the time to 90 % leaves 1 % of a step
        self._gap_s = unit.converter.timeout_s(LONGEST_GAP_S)
        interval_s = max(unit.converter.interval_s, unit.battery.interval_s)
        self.p, self.q = (
            OutputMonitor(self._rating_kva, lag_s, interval_s),
            OutputMonitor(self._rating_kva, lag_s, interval_s),
        )
        self._opposed = OnDelay()
        self.seen_s = {}
        self.bms_kw = math.nan  # the AC power, going by the BMS

    def send(self, now_s: float, point: Point) -> None:
        if point != self.sent:
            self.sent = point
            self.p.send(now_s, point.p_kw)
            self.q.send(now_s, point.q_kvar)

    def update(
        self, converter: ConverterReading, battery: BatteryReading | None, voltage_pu: float = 1.0
    ) -> bool:
        """Say whether this reading is a new one."""
        at_s, seen_s = converter.at_s, self.seen_s
        if at_s == self._at_s:
            return False
        since_s = self._at_s if at_s - self._at_s < self._gap_s else at_s - self._gap_s
        self._at_s = at_s
        p_dc_kw = battery.v_dc_v * battery.i_dc_a / 1000 if battery else math.nan
        self.bms_kw = p_dc_kw * self._efficiency if p_dc_kw > 0 else p_dc_kw / self._efficiency
        if fault := self.p.check(since_s, at_s, converter.p_kw, self.bms_kw):
            seen_s[fault] = at_s
        # In a dip or a swell it supports the voltage by itself, which is no mistake of sign.
        support = 1 - voltage_pu if abs(1 - voltage_pu) > NORMAL_VOLTAGE else 0.0
        if fault := self.q.check(since_s, at_s, converter.q_kvar, math.nan, support):
            seen_s[fault] = at_s
        p_kw, q_kvar = self.p.giving, self.q.giving
        self.giving = None if math.isnan(p_kw) and math.isnan(q_kvar) else Point(p_kw, q_kvar)

        if not (
            battery
            and p_dc_kw * converter.p_kw < 0
            and min(abs(converter.p_kw), self.p.beyond(self.bms_kw)) > FOLLOWS * self._rating_kva
        ):
            self._opposed.on = False
        elif self._opposed.lasted_s(battery.at_s) >= CURRENT_REVERSED_S:
            seen_s[Fault.CURRENT_REVERSED] = at_s
        # Each stands a little longer than it is seen, so that it does not flicker in the log.
        if seen_s:
            off_kva = math.dist(self.sent, (converter.p_kw, converter.q_kvar))
            if Fault.OVER_DELIVERY in seen_s and off_kva > TOLERANCE * self._rating_kva:
                seen_s[Fault.OVER_DELIVERY] = at_s  # until it has come down to its zero
            self.seen_s = {f: last_s for f, last_s in seen_s.items() if at_s - last_s < DEVIATION_S}
        return True
