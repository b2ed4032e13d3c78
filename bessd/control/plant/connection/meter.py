"""Which of the meter's readings can be trusted, and which of them are new."""

import math
from collections import deque
from statistics import median

from bessd.control.faults import Fault
from bessd.control.plant.connection.offset import UNLIMITED, OutputHistory, Span
from bessd.control.readings import MeterReading, Point
from bessd.control.snapshot import Stateful

STALE_S = 2.0
HEARTBEAT_STALE_S = 2.3
CREDIBLE = 500  # times the rating: a plant may be a small part of what is behind its meter
MOVED = 0.02  # of the rating
RETRY_S = 60.0  # a meter that froze with the plant at rest looks no different once it works again


class MeterValidation(Stateful):
    power: Point | None = None
    gives_q: bool = True
    changed_s: float = -math.inf  # when this value was first read
    _polls: deque[MeterReading]
    _heartbeat: float = 0.0
    _beat_s: float = math.nan
    _units_then: Span = UNLIMITED
    _unmoved_s: float = -math.inf  # when the units last stood elsewhere, with this same value

    def __init__(self, rating_kva: float, output: OutputHistory) -> None:
        self._rating_kva, self._output, self._polls = rating_kva, output, deque(maxlen=3)

    def judge(self, now_s: float, newest: MeterReading | None) -> Fault | None:
        if newest is None:
            return Fault.METER_SILENT
        polls = self._polls
        p_kw, q_kvar = newest.power
        most_kva = CREDIBLE * self._rating_kva
        credible = newest.valid and abs(p_kw) <= most_kva and not abs(q_kvar) > most_kva
        if credible and (not polls or newest.at_s != polls[-1].at_s):
            self._take(newest)
        # A heartbeat that has only ever been 0 is one that the meter does not implement.
        if newest.heartbeat != self._heartbeat:
            self._heartbeat, self._beat_s = newest.heartbeat, newest.at_s
        if not polls or now_s - polls[-1].at_s > STALE_S:
            return Fault.METER_SILENT if now_s - newest.at_s > STALE_S else Fault.METER_INVALID
        if now_s - self.changed_s > 1:
            (low, high), (was_low, was_high) = self._output.measured(now_s), self._units_then
            if max(low - was_high, was_low - high) > MOVED * self._rating_kva:
                self._unmoved_s = now_s
        if now_s - self._unmoved_s < RETRY_S or newest.at_s - self._beat_s > HEARTBEAT_STALE_S:
            return Fault.METER_FROZEN
        return None

    def _take(self, reading: MeterReading) -> None:
        """The median of three quick polls, so that one wild reply moves nothing."""
        self.gives_q = not math.isnan(reading.power.q_kvar)
        if not self.gives_q:
            reading = reading._replace(power=Point(reading.power.p_kw, 0.0))
        self._polls.append(reading)
        quick = [poll.power for poll in self._polls if reading.at_s - poll.at_s <= 0.45]
        power = Point(*map(median, zip(*quick, strict=True))) if len(quick) == 3 else reading.power
        if power != self.power:
            self.power, self.changed_s, self._unmoved_s = power, reading.at_s, -math.inf
            self._units_then = self._output.measured(reading.at_s)
