"""P or Q at the connection point: what the meter adds to the units, and the compensation for it."""

import math
from collections import deque

from bessd.control.plant.connection.gain_check import GainCheck, LimitPosition
from bessd.control.plant.connection.offset import OutputHistory, Span, Trend
from bessd.control.snapshot import Stateful

CORRECTION_S = 1.0  # the time constant with which the correction follows the offset
RECENT_S = 2.2  # two refreshes of a slow meter


class MeterAxis(Stateful):
    output: OutputHistory
    gain_check: GainCheck
    trend: Trend
    _recent: deque[tuple[float, float]]  # of the offset, with its time
    seen: Span = Span(0.0, 0.0)  # the units' output, as far as the meter has seen it
    correction: float = 0.0
    _marked_correction: float = 0.0

    def __init__(self, rating_kva: float, lag_s: float, most_correction: float) -> None:
        self._rating_kva, self._corrections = rating_kva, Span(-most_correction, most_correction)
        self.output, self.gain_check = OutputHistory(rating_kva, lag_s), GainCheck(rating_kva)
        self._recent, self.trend = deque(), Trend()

    def forget(self) -> None:
        """Start afresh with a meter that has been put right."""
        self.gain_check, self.trend = GainCheck(self._rating_kva), Trend()
        self._recent.clear()

    def mark(self) -> None:
        """The meter has shown that it is alive."""
        self._marked_correction = self.correction

    def go_back(self) -> None:
        """Undo what was learned from a meter since it froze."""
        self.correction = self._marked_correction
        self.forget()

    def read(
        self, now_s: float, dt_s: float, read_s: float, meter: float, held: LimitPosition
    ) -> None:
        self.seen, recent = self.output.span(read_s), self._recent
        self.gain_check.update(now_s, dt_s, meter, self.seen, held)
        self.trend.add(now_s, self.gain_check.offset)
        if self.gain_check.step_test.running and recent:  # go by what was known before it
            self._recent = deque([(now_s, recent[0][1])])
            return
        recent.append((now_s, self.gain_check.offset))
        while len(recent) > 1 and recent[1][0] <= now_s - RECENT_S:
            recent.popleft()

    def expected(self) -> Span:
        """Where the offset has been of late."""
        values = [value for _, value in self._recent] or [0.0]
        return Span(min(values), max(values))

    def follow(self, dt_s: float, trusted: bool) -> None:
        if not self.gain_check.step_test.running:
            wanted = (
                self._corrections.nearest(-self._recent[-1][1]) if trusted and self._recent else 0.0
            )
            self.correction += (wanted - self.correction) * -math.expm1(-dt_s / CORRECTION_S)
