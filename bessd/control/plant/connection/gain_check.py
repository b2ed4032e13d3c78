"""Meter supervision: does the meter see the plant as it should?

Each way of being wrong is a gain between the units and the meter. With the true gain the residual,
which must be put down to other load, is small. With any other, each move of the plant adds to it.
A gain that fits much better than 1 may still be chance, so it only starts a step test.
"""

import math
from enum import IntEnum

from bessd.control.faults import Fault
from bessd.control.plant.connection.offset import STILL, Offset, Span
from bessd.control.plant.connection.step_test import STEP, StepTest, fault_of
from bessd.control.snapshot import Retained, Stateful

GAINS = (-10, -1, 0, 0.3, 3, 10, 100)
TOO_LITTLE = (Fault.METER_ELSEWHERE, Fault.METER_MISSCALED)  # only a step test tells these apart
MEMORY_S = 15.0
JUMP_S = 2.0
FIT = 0.3  # of what a gain would have to blame on others if the meter were sound
# An unproven meter is tested once it has jumped or run away by this share of the rating.
JUMP = 0.2
RUNAWAY = 0.15
WILD = 2.0  # times the rating: so large a residual puts even a proven meter in doubt
PASSED_FOR_S = 600.0


class LimitPosition(IntEnum):
    """Where the meter is while a limit moves the plant."""

    NO = 0
    INSIDE = 1
    AT_LIMIT = 2
    BEYOND = 3


class GainCheck(Stateful):
    fault: Retained[Fault | None] = None  # until the meter follows the plant, or a reset
    proven: bool = False  # it has been seen to follow the plant
    step_test: StepTest
    _offsets: dict[str, Offset]  # by gain
    _residual: dict[float, float]
    _units: float = math.nan
    _moved: float = 0.0  # how far the units have moved for certain
    _passed_s: float = -math.inf
    _held_s: float = -math.inf
    _jump: float = 0.0  # the residual of the last moments, if the meter is sound
    _proven_for_s: float = 0.0
    _readings_beyond: int = 0  # these two are of the present excursion beyond a limit
    _first_offset: float = math.nan

    def __init__(self, rating_kva: float) -> None:
        self._rating_kva, self._step = rating_kva, STEP * rating_kva
        self._offsets = {str(gain): Offset(rating_kva, gain) for gain in (1, *GAINS)}
        self._residual = {each.gain: 0.0 for each in self._offsets.values()}
        self.step_test = StepTest(self._step)

    @property
    def offset(self) -> float:
        """As it is if the meter is sound."""
        return self._offsets["1"].value

    def update(
        self, now_s: float, dt_s: float, meter: float, units: Span, held: LimitPosition
    ) -> None:
        self._weigh(dt_s, meter, units)
        self._proven_for_s = (self._proven_for_s + dt_s) * self.proven
        if held:
            self._held_s = now_s
        # Under a falling sun the plant trails far inside a limit, and that residual lasts.
        trailing = now_s - self._held_s < MEMORY_S < self._proven_for_s
        holding = held >= LimitPosition.AT_LIMIT or trailing
        self._readings_beyond = (self._readings_beyond + 1) * (held is LimitPosition.BEYOND)
        if self._readings_beyond <= 2:  # a meter that averages shows a step in two parts
            self._first_offset = self.offset
        if self.step_test.running:
            fault = self.step_test.update(now_s, meter, units)
            if not self.step_test.running:
                self.fault, self.proven = fault, not fault
                self._passed_s = -math.inf if fault else now_s
                self._residual, self._moved = dict.fromkeys(self._residual, 0.0), 0.0
        elif self._moved >= self._step and self._residual[1] < FIT * self._moved:
            self.proven, self.fault = True, None
        elif not self.fault and (suspected := self._suspected(now_s, holding)):
            self.step_test.begin(now_s, suspected)

    def _weigh(self, dt_s: float, meter: float, units: Span) -> None:
        keep = math.exp(-dt_s / MEMORY_S)
        before = (units.low + units.high) / 2 if math.isnan(self._units) else self._units
        self._units = units.nearest(before)
        self._moved = keep * self._moved + abs(self._units - before)
        # What the meter does while the plant stands still says nothing of its gain.
        informative = max(units.high, before) - min(units.low, before) > STILL * self._rating_kva
        forced = {each.gain: each.update(dt_s, meter, units) for each in self._offsets.values()}
        for gain, residual in self._residual.items():
            self._residual[gain] = keep * residual + forced[gain] * informative
        self._jump = self._jump * math.exp(-dt_s / JUMP_S) + forced[1] * informative

    def _suspected(self, now_s: float, holding: bool) -> set[Fault | None]:
        residual, moved = self._residual, self._moved
        wild = residual[1] > WILD * self._rating_kva
        if residual[1] < FIT * self._step or (now_s - self._passed_s < PASSED_FOR_S and not wild):
            return set()
        fitting = [gain for gain in GAINS if residual[gain] < FIT * residual[1]]
        # A sound meter comes back inside a limit once the plant gives way.
        ran_away = abs(self.offset - self._first_offset) > RUNAWAY * self._rating_kva
        if ran_away and not self.proven and moved > STILL * self._rating_kva:
            return set(map(fault_of, GAINS))
        # A meter that exaggerates would set the plant swinging before any move was certain.
        jumped = self._jump > JUMP * self._rating_kva
        if wild or (jumped and not self.proven and moved < self._step):
            return set(map(fault_of, GAINS)) if any(abs(gain) > 1 for gain in fitting) else set()
        if holding:  # a limit that is held against other load looks like a gain under 1
            fitting = [gain for gain in fitting if gain > 1]
        return {
            fault
            for gain in fitting
            for fault in (TOO_LITTLE if 0 <= gain < 1 else [fault_of(gain)])
            if moved >= self._step
            and residual[gain] < FIT * abs(gain - 1) * moved
            and residual[1] > FIT * abs(gain - 1) * moved
        }
