"""The meter test: the only steps that the plant takes for the meter's sake, and only on command.

The plant stands, and then steps P and Q there and back twice. The step lengths differ, and Q steps
after P, so that the edges fall on different moments of the meter's refresh. `meter_fit` reads the
record.
"""

import math
from bisect import bisect
from itertools import accumulate
from typing import NamedTuple

from bessd.control.faults import Fault
from bessd.control.plant.connection.output import SLOWEST, Span
from bessd.control.readings import ZERO, Point
from bessd.control.snapshot import Stateful

STEP = 0.12  # of the rating
EXTRA_S = (0.0, 0.3, 0.55, 0.8, 0.0)  # for each level, beyond what the slowest meter needs
Q_LATER_S = 2.35
ROW_EVERY_S = 0.09


class MeterTestRow(NamedTuple):
    at_s: float
    step: Point  # what the test added to the request
    sent: Point
    units: Point  # as they measure themselves
    meter: Point  # NaN while it gives no value


class MeterTestRecord(NamedTuple):
    number: int  # since start-up
    running: bool
    left_s: float = 0.0
    rows: tuple[MeterTestRow, ...] = ()  # once it has run to its end
    cut_short_by: str = ""


class MeterTest(Stateful):
    last: MeterTestRecord | None = None
    _began_s: float = 0.0
    _answered_s: float = 0.0  # when the meter last did not seem frozen
    _step: Point = ZERO
    _rows: list[MeterTestRow]

    def __init__(self, rating_kva: float, settling_s: float) -> None:
        self._step_kva, self._rows = STEP * rating_kva, []
        lengths_s = [SLOWEST.oldest_s + settling_s + extra_s for extra_s in EXTRA_S]
        *self._edges_s, self._length_s = accumulate(lengths_s)

    @property
    def running(self) -> bool:
        return self.last is not None and self.last.running

    def begin(self, now_s: float, output: Point, p_range: Span) -> None:
        """P steps toward the end of its range that is further away, and Q toward zero."""
        upward = p_range.high - output.p_kw > output.p_kw - p_range.low
        step_kvar = -math.copysign(self._step_kva, output.q_kvar)
        self._step = Point(self._step_kva if upward else -self._step_kva, step_kvar)
        self._began_s, self._answered_s, self._rows = now_s, now_s, []
        self.last = MeterTestRecord(self.last.number + 1 if self.last else 1, True)

    def cut_short(self, by: str) -> None:
        if self.last and self.last.running:
            self.last, self._rows = MeterTestRecord(self.last.number, False, cut_short_by=by), []

    def step(self, now_s: float) -> Point:
        """What the test adds to the request now."""
        if not self.running:
            return ZERO
        t_s = now_s - self._began_s
        p_edges = bisect(self._edges_s, t_s)
        q_edges = bisect(self._edges_s, t_s - Q_LATER_S)
        return Point(self._step.p_kw * (p_edges % 2), self._step.q_kvar * (q_edges % 2))

    def observe(
        self, now_s: float, sent: Point, units: Point, meter: Point | None, lost: Fault | None
    ) -> Fault | None:
        """Returns `lost`, unless a meter that seems frozen may only be slower than declared."""
        if not (self.last and self.last.running):
            return lost
        if lost is not Fault.METER_FROZEN:
            self._answered_s = now_s
        if meter is None or lost not in (None, Fault.METER_FROZEN):
            meter = Point(math.nan, math.nan)
        if not self._rows or now_s - self._rows[-1].at_s >= ROW_EVERY_S:
            self._rows.append(MeterTestRow(now_s, self.step(now_s), sent, units, meter))
        if (left_s := self._began_s + self._length_s + Q_LATER_S - now_s) > 0:
            self.last = MeterTestRecord(self.last.number, True, left_s)
        else:
            self.last = MeterTestRecord(self.last.number, False, 0.0, tuple(self._rows))
            self._rows = []
        may_be_slow = lost is Fault.METER_FROZEN and now_s - self._answered_s < SLOWEST.oldest_s
        return None if may_be_slow else lost
