"""The step test: a meter is declared wrong only after a small step that has no other purpose.

The plant stands, steps, and steps back. To imitate a fault, other load would have to reverse with
the plant, and be wrong in the same way twice.
"""

from itertools import pairwise

from bessd.control.faults import Fault
from bessd.control.plant.connection.offset import Span
from bessd.control.snapshot import Stateful

STEP = 0.05  # of the rating
LEG_S = 3.2  # until the slowest meter shows a step
MOST_LEGS = 8  # a plant that other requests keep moving proves nothing


def fault_of(gain: float) -> Fault | None:
    """What is wrong with a meter that moves by this multiple of what the plant does."""
    if 0.5 <= gain <= 2:
        return None
    if abs(gain) <= 0.25:
        return Fault.METER_ELSEWHERE
    return Fault.METER_REVERSED if gain < 0 else Fault.METER_MISSCALED


class StepTest(Stateful):
    running: bool = False
    _suspected: frozenset[Fault] = frozenset()
    _leg_ends_s: float = 0.0
    _ends: list[tuple[float, Span]]  # the meter and the units, as each leg ended

    def __init__(self, step: float) -> None:
        self._step, self._ends = step, []

    def begin(self, now_s: float, suspected: set[Fault | None]) -> None:
        self.running, self._suspected = True, frozenset([fault for fault in suspected if fault])
        self._leg_ends_s, self._ends = now_s + LEG_S, []

    @property
    def stepping(self) -> bool:
        return self.running and len(self._ends) % 2 == 1

    def applied_to(self, wanted: float, toward: float) -> float:
        """The step is taken from where the units stood, in case they can go no further."""
        low, high = self._ends[-1][1]
        return max(wanted, low) + self._step if toward > 0 else min(wanted, high) - self._step

    @property
    def standing(self) -> float:
        return sum(self._ends[-1][1]) / 2 if self._ends else 0.0

    def update(self, now_s: float, meter: float, units: Span) -> Fault | None:
        """If this ends the test, the fault that it has confirmed."""
        if now_s < self._leg_ends_s:
            return None
        self._leg_ends_s = now_s + LEG_S
        self._ends.append((meter, units))
        edges = []
        for (meter_0, units_0), (meter_1, units_1) in pairwise(self._ends[-3:]):
            moved = (sum(units_1) - sum(units_0)) / 2
            uncertainty = (units_0.high - units_0.low + units_1.high - units_1.low) / 2
            if abs(moved) > max(self._step / 2, 2 * uncertainty):
                edges.append((moved > 0, fault_of((meter_1 - meter_0) / moved)))
        match edges:
            case [(up, fault), (up_again, again)] if up != up_again and fault is again:
                self.running = False
                return fault if fault in self._suspected else None
        self.running = len(self._ends) <= MOST_LEGS and all(fault for _, fault in edges)
        return None
