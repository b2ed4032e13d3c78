"""What each service keeps over a fault and a restart.

It is per unit of capacity, since a reload may change that. The bounds are for a damaged file.
"""

from collections import deque
from typing import Annotated, Literal

from pydantic import Field

from bessd.control.snapshot import Retained, Stateful

RAMP_S = 30.0  # for a baseline to come or go
ROUNDING_S = 1e-9
HALF_HOURS_OF_GRACE = 5  # counted from that of the delivery
CLIMB_SHARE = 0.2  # of the full volume, in each half-hour after those

Direction = Literal[-1, 0, 1]  # the sign of a power: -1 charges
Finite = Annotated[float, Field(allow_inf_nan=False)]
Seconds = Annotated[float, Field(ge=0, allow_inf_nan=False)]
# How long a value held, and the value.
Run = tuple[Annotated[float, Field(ge=0, le=1e4)], Annotated[float, Field(ge=-100, le=100)]]


class ServiceState(Stateful):
    restoring: Retained[Direction] = 0
    ramp: Retained[Annotated[float, Field(ge=-1, le=1)]] = 0.0  # of the power that restores charge
    closes_s: Retained[Finite | None] = None  # by the wall clock, the end of its last window

    def ramp_toward(self, target: float, dt_s: float) -> float:
        if target != self.ramp:
            step = dt_s / RAMP_S
            self.ramp = min(max(target, self.ramp - step), self.ramp + step)
        return self.ramp


class RunningMean(Stateful):
    """By elapsed time, in constant time. What came before the first value counts as zero."""

    runs: Retained[deque[Run]]
    _covered_s: float = 0.0
    _total: float = 0.0

    def __init__(self) -> None:
        self.runs = deque()

    def add(self, value: float, dt_s: float, span_s: float) -> float:
        """Take a value that has held for `dt_s`, and return the mean of the last `span_s`."""
        runs = self.runs
        if not self._covered_s:  # as after a restart
            self._covered_s = sum([for_s for for_s, _ in runs]) + 0.0
            self._total = sum([for_s * held for for_s, held in runs]) + 0.0
        if runs and runs[-1][1] == value:
            runs[-1] = runs[-1][0] + dt_s, value
        else:
            runs.append((dt_s, value))
        self._covered_s += dt_s
        self._total += value * dt_s
        excess_s = self._covered_s - span_s
        if excess_s > 0:
            while len(runs) > 1 and runs[0][0] <= excess_s + ROUNDING_S:
                for_s, oldest = runs.popleft()
                excess_s -= for_s
                self._total -= oldest * for_s
            for_s, oldest = runs[0]
            runs[0] = for_s - excess_s, oldest
            self._covered_s = span_s
            self._total -= oldest * excess_s
        if len(runs) == 1:  # shed the rounding, so that a mean of zeros is zero
            self._total = value * self._covered_s
        return self._total / span_s


class ContinentalState(ServiceState):
    beyond_s: Retained[list[Seconds]]  # for each level now passed, in order
    alert: Retained[bool] = False
    exhausted: Retained[Direction] = 0  # in reserve mode, the direction that has run out
    weight: Retained[Annotated[float, Field(ge=0, le=1)]] = 0.0  # of the mean taken off the input
    departure_hz: RunningMean

    def __init__(self) -> None:
        self.beyond_s, self.departure_hz = [], RunningMean()


class NordicState(ServiceState):
    aem: Retained[bool] = False
    activated: Retained[bool] = False  # FCR-D only
    nem_mean: RunningMean
    reference_hz: RunningMean  # less the zero of the curve

    def __init__(self) -> None:
        self.nem_mean, self.reference_hz = RunningMean(), RunningMean()


class FfrState(ServiceState):
    fired_s: Retained[Seconds | None] = None  # how long ago; None while it is armed


class DeliveredEnergy(Stateful):
    """One direction's deliveries, which lower what must be in store. In seconds at capacity."""

    recent_s: Retained[Annotated[list[Seconds], Field(min_length=1)]]
    overdue_s: Retained[Seconds] = 0.0

    def __init__(self) -> None:
        self.recent_s = [0.0] * HALF_HOURS_OF_GRACE

    def next_half_hour(self, volume_s: float) -> None:
        self.overdue_s = max(self.overdue_s + self.recent_s.pop(0) - CLIMB_SHARE * volume_s, 0.0)
        self.recent_s.append(0.0)

    def required_s(self, volume_s: float) -> float:
        return max(volume_s - self.overdue_s - sum(self.recent_s), 0.0)


class BritishState(ServiceState):
    discharged: DeliveredEnergy
    charged: DeliveredEnergy
    half_hour: Retained[int | None] = None  # since the epoch
    block: Retained[int | None] = None
    unavailable: Retained[bool] = False

    def __init__(self) -> None:
        self.discharged, self.charged = DeliveredEnergy(), DeliveredEnergy()
