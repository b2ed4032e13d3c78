"""Does the meter see the plant as it should?

Each way of being wrong is a gain between the units and the meter. With the true gain, little is
left to blame on other load; with any other, each move of the plant is. A gain that fits much better
than 1 may still be chance, or a master that cancels a load. So it only opens a trial.
"""

import math
from enum import IntEnum

from bessd.control.faults import Fault
from bessd.control.plant.connection.offset import STILL, Offset, Span
from bessd.control.plant.connection.step_test import STEP, StepTest, fault_of

GAINS = (-10, -1, 0, 0.3, 3, 10, 100)
TOO_LITTLE = (Fault.METER_ELSEWHERE, Fault.METER_MISSCALED)  # only a trial tells these apart
MEMORY_S = 15.0
JUMP_S = 2.0
FIT = 0.3  # of what a gain would have to blame on others if the meter were sound
# An unproven meter is tried once it has jumped, or fled the plant, by this share of the rating.
JUMP = 0.2
FLIGHT = 0.15
WILD = 2.0  # times the rating: so much blame casts doubt even on a meter that has proved itself
ACQUITTED_FOR_S = 600.0


class LimitPosition(IntEnum):
    """Where the meter is while a limit moves the plant."""

    NO = 0
    INSIDE = 1
    AT_LIMIT = 2
    BEYOND = 3


class GainCheck:
    def __init__(self, rating_kva: float) -> None:
        self._rating_kva, self._step = rating_kva, STEP * rating_kva
        self._offsets = {gain: Offset(rating_kva, gain) for gain in (1, *GAINS)}
        self._blamed = dict.fromkeys(self._offsets, 0.0)
        self._units, self._moved = math.nan, 0.0  # how far the units have moved for certain
        self._acquitted_s = self._held_s = -math.inf
        self._jump = 0.0  # the blame of the last moments, if the meter is sound
        self._proven_for_s = 0.0
        self._readings_beyond, self._first_offset = 0, math.nan  # of this excursion
        self.proven = False  # it has been seen to follow the plant
        self.step_test: StepTest | None = None
        self.fault: Fault | None = None

    @property
    def offset(self) -> float:
        """As it is if the meter is sound."""
        return self._offsets[1].value

    def update(
        self, now_s: float, dt_s: float, meter: float, units: Span, held: LimitPosition
    ) -> None:
        self._weigh(dt_s, meter, units)
        self._proven_for_s = (self._proven_for_s + dt_s) * self.proven
        if held:
            self._held_s = now_s
        # Under a falling sun the plant trails far inside a limit, and the blame for that lingers.
        trailing = now_s - self._held_s < MEMORY_S < self._proven_for_s
        holding = held >= LimitPosition.AT_LIMIT or trailing
        self._readings_beyond = (self._readings_beyond + 1) * (held is LimitPosition.BEYOND)
        if self._readings_beyond <= 2:  # a meter that averages shows a step in two parts
            self._first_offset = self.offset
        if step_test := self.step_test:
            step_test.update(now_s, meter, units)
            if step_test.over:
                self.step_test, self.fault, self.proven = None, step_test.fault, not step_test.fault
                self._acquitted_s = -math.inf if step_test.fault else now_s
                self._blamed, self._moved = dict.fromkeys(self._offsets, 0.0), 0.0
        elif self._moved >= self._step and self._blamed[1] < FIT * self._moved:
            self.proven, self.fault = True, None
        elif not self.fault and (charges := self._charges(now_s, holding)):
            self.step_test = StepTest(now_s, self._step, charges)

    def _weigh(self, dt_s: float, meter: float, units: Span) -> None:
        keep = math.exp(-dt_s / MEMORY_S)
        before = (units.low + units.high) / 2 if math.isnan(self._units) else self._units
        self._units = units.nearest(before)
        self._moved = keep * self._moved + abs(self._units - before)
        # What the meter does while the plant stands still says nothing of its gain.
        telling = max(units.high, before) - min(units.low, before) > STILL * self._rating_kva
        forced = {gain: each.update(dt_s, meter, units) for gain, each in self._offsets.items()}
        for gain, blamed in self._blamed.items():
            self._blamed[gain] = keep * blamed + forced[gain] * telling
        self._jump = self._jump * math.exp(-dt_s / JUMP_S) + forced[1] * telling

    def _charges(self, now_s: float, holding: bool) -> set[Fault | None]:
        blamed, moved = self._blamed, self._moved
        wild = blamed[1] > WILD * self._rating_kva
        if blamed[1] < FIT * self._step or (
            now_s - self._acquitted_s < ACQUITTED_FOR_S and not wild
        ):
            return set()
        fitting = [gain for gain in GAINS if blamed[gain] < FIT * blamed[1]]
        # A sound meter comes back inside a limit once the plant gives way.
        fled = abs(self.offset - self._first_offset) > FLIGHT * self._rating_kva
        if fled and not self.proven and moved > STILL * self._rating_kva:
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
            and blamed[gain] < FIT * abs(gain - 1) * moved
            and blamed[1] > FIT * abs(gain - 1) * moved
        }
