"""Meter supervision, first part: is the meter lost, and which of its readings are new samples?"""

import math
from collections import deque

from bessd.control.faults import Fault
from bessd.control.plant.connection.output import (
    SLOWEST,
    UNLIMITED,
    MeterTiming,
    OutputHistory,
    Span,
)
from bessd.control.readings import MeterReading, Point
from bessd.control.snapshot import Stateful

STALE_S = 2.0
HEARTBEAT_STALE_S = 2.3
CREDIBLE = 500  # times the rating: a plant may be a small part of what is behind its meter
MOVED = 0.02  # of the rating: a value that ignores such a move of the units is frozen
STILL_S = 60.0  # a value that had noise and stays the same for so long may be frozen
EVEN_S = 0.25  # the gaps between a meter's refreshes differ by less


class MeterValidation(Stateful):
    power: Point | None = None  # the newest that was credible; Q is NaN if the meter has none
    changed_s: float = -math.inf  # when its P was first read
    slow: bool = False  # it has shown that it is slower than the site file says
    _lost: Fault | None = Fault.METER_SILENT
    _valid_s: float = -math.inf
    _gaps_s: deque[float]  # between the changes of its P
    _heartbeat: float = 0.0
    _beat_s: float = math.nan
    _units_then: Span = UNLIMITED
    _unmoved_s: float = -math.inf  # when the units last stood elsewhere, with this same value

    def __init__(
        self, rating_kva: float, refresh_s: float, output: OutputHistory, stale_s: float = STALE_S
    ) -> None:
        self._stale_s = stale_s
        self._rating_kva, self._refresh_s, self._output = rating_kva, refresh_s, output
        self._gaps_s = deque(maxlen=4)

    def judge(self, now_s: float, newest: MeterReading | None, timing: MeterTiming) -> Fault | None:
        """The fault for which the meter is lost."""
        self._lost = self._fault(now_s, newest, timing)
        return self._lost

    def judge_link(self, now_s: float, newest: MeterReading | None) -> Fault | None:
        """The same while its values say nothing of the plant: it only has to answer."""
        if newest is None or now_s - newest.at_s > self._stale_s:
            self._lost = Fault.METER_SILENT
        elif self._lost is None:
            self._valid_s = newest.at_s
        return self._lost

    def _fault(
        self, now_s: float, newest: MeterReading | None, timing: MeterTiming
    ) -> Fault | None:
        if newest is None:
            return Fault.METER_SILENT
        (p_kw, q_kvar), most_kva = newest.power, CREDIBLE * self._rating_kva
        if newest.valid and abs(p_kw) <= most_kva and not abs(q_kvar) > most_kva:
            if self.power is None or p_kw != self.power.p_kw:
                self._note_change(newest.at_s, abs(p_kw - self.power.p_kw) if self.power else 0.0)
            self.power, self._valid_s = newest.power, newest.at_s
        # A heartbeat that has only ever been 0 is one that the meter does not implement.
        if newest.heartbeat != self._heartbeat:
            self._heartbeat, self._beat_s = newest.heartbeat, newest.at_s
        if now_s - self._valid_s > self._stale_s:
            return (
                Fault.METER_SILENT if now_s - newest.at_s > self._stale_s else Fault.METER_INVALID
            )
        if now_s - self.changed_s > timing.refresh_s:
            moved_kw = self._output.measured().gap_to(self._units_then)
            if moved_kw > MOVED * self._rating_kva:
                self._unmoved_s = now_s
        # With the plant at zero, a meter with no noise looks the same once it works again.
        unmoved = now_s - self._unmoved_s < (math.inf if self._has_noise else STILL_S)
        if unmoved or newest.at_s - self._beat_s > HEARTBEAT_STALE_S + timing.refresh_s - 1:
            return Fault.METER_FROZEN
        return None

    def may_be_frozen(self, now_s: float) -> bool:
        return now_s - self.changed_s > STILL_S and self._has_noise

    @property
    def _has_noise(self) -> bool:
        """Its value changed at every refresh."""
        gaps_s = self._gaps_s
        return len(gaps_s) == gaps_s.maxlen and max(gaps_s) - min(gaps_s) < EVEN_S

    def _note_change(self, at_s: float, change_kw: float) -> None:
        self._gaps_s.append(at_s - self.changed_s)
        units, then = self._output.measured(), self._units_then
        # The plant's own moves may come at an even pace too, which says nothing of the meter's.
        own = change_kw < 2 * (max(units.high, then.high) - min(units.low, then.low))
        if self._has_noise and self._refresh_s + EVEN_S < min(self._gaps_s) < SLOWEST.oldest_s:
            self.slow |= not own
        self.changed_s, self._unmoved_s, self._units_then = at_s, -math.inf, units
