"""The meter test: the only steps that the plant takes for the meter's sake, and only on command.

The plant stands, and then steps P and Q there and back twice. The step lengths differ, so that the
edges fall on different moments of the meter's refresh. `bessd.commissioning` reads the record.
"""

import math
from typing import NamedTuple

from bessd.control.plant.connection.output import SLOWEST, Span
from bessd.control.readings import ZERO, Point
from bessd.control.snapshot import Stateful

STEP = 0.12  # of the rating
EXTRA_S = (0.0, 0.3, 0.55, 0.8, 0.0)  # for each level, beyond what the slowest meter needs
ROW_EVERY_S = 0.095


class MeterTestRecord(NamedTuple):
    number: int  # since start-up
    running: bool
    left_s: float = 0.0
    # Once it has ended: the time, the units' measured P and Q, and the meter's.
    rows: tuple[tuple[float, float, float, float, float], ...] = ()


class MeterTest(Stateful):
    last: MeterTestRecord | None = None
    _began_s: float = math.nan  # NaN unless it is running
    _step: Point = ZERO
    _rows: list[tuple[float, float, float, float, float]]

    def __init__(self, rating_kva: float, settling_s: float) -> None:
        self._step_kva, self._rows = STEP * rating_kva, []
        self._lengths_s = [SLOWEST.oldest_s + settling_s + extra_s for extra_s in EXTRA_S]

    @property
    def running(self) -> bool:
        return not math.isnan(self._began_s)

    def begin(self, now_s: float, output: Point, p_range: Span) -> None:
        """P steps toward the end of its range that is further away, and Q toward zero."""
        upward = p_range.high - output.p_kw > output.p_kw - p_range.low
        step_kvar = -math.copysign(self._step_kva, output.q_kvar)
        self._step = Point(self._step_kva if upward else -self._step_kva, step_kvar)
        self._began_s, self._rows = now_s, []
        self.last = MeterTestRecord(self.last.number + 1 if self.last else 1, True)

    def step(self, now_s: float) -> Point:
        """What the test adds to the request now."""
        ends_s = self._began_s
        for level, length_s in enumerate(self._lengths_s):
            if now_s < (ends_s := ends_s + length_s):
                return self._step if level % 2 else ZERO
        return ZERO

    def observe(self, now_s: float, units: Point, meter: Point | None) -> None:
        if not (self.running and self.last):
            return
        if meter and (not self._rows or now_s - self._rows[-1][0] >= ROW_EVERY_S):
            self._rows.append((now_s, units.p_kw, units.q_kvar, meter.p_kw, meter.q_kvar))
        if (left_s := self._began_s + sum(self._lengths_s) - now_s) > 0:
            self.last = MeterTestRecord(self.last.number, True, left_s)
        else:
            self.last = MeterTestRecord(self.last.number, False, 0.0, tuple(self._rows))
            self._began_s, self._rows = math.nan, []
