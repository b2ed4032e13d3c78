"""What each service remembers, as the restart file holds it.

pydantic checks a file against these annotations, so this module is never compiled.
"""

from collections import deque
from dataclasses import dataclass, field
from typing import Annotated, ClassVar, Literal

from pydantic import ConfigDict, Field

RAMP_S = 30.0  # for a baseline to come or go
ROUNDING_S = 1e-9
HALF_HOURS_OF_GRACE = 5  # counted from that of the delivery
CLIMB_SHARE = 0.2  # of the full volume, in each half-hour after those

Direction = Literal[-1, 0, 1]  # the sign of a power: -1 charges
Seconds = Annotated[float, Field(ge=0)]
# How long a value held, and the value. The bounds are for one that is read from a file.
Run = tuple[Annotated[float, Field(ge=0, le=1e4)], Annotated[float, Field(ge=-100, le=100)]]


@dataclass
class ServiceState:
    """What outlasts a fault, a reload and a restart. It is per unit, as a capacity may change."""

    __pydantic_config__: ClassVar = ConfigDict(allow_inf_nan=False, extra="forbid")

    restoring: Direction = 0
    ramp: Annotated[float, Field(ge=-1, le=1)] = 0.0  # of the power that restores the charge
    closes_s: float | None = None  # by the wall clock, the end of the window that it last ran in

    def ramp_toward(self, target: float, dt_s: float) -> float:
        if target != self.ramp:
            step = dt_s / RAMP_S
            self.ramp = min(max(target, self.ramp - step), self.ramp + step)
        return self.ramp


@dataclass
class RunningMean:
    """By elapsed time, in constant time. What came before the first value counts as zero."""

    __pydantic_config__ = ServiceState.__pydantic_config__

    runs: deque[Run] = field(default_factory=deque)

    def __post_init__(self) -> None:
        self._covered_s = sum(for_s for for_s, _ in self.runs)
        self._total = sum(for_s * value for for_s, value in self.runs)

    def add(self, value: float, dt_s: float, span_s: float) -> float:
        """Take a value that has held for `dt_s`, and return the mean of the last `span_s`."""
        runs = self.runs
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


@dataclass
class ContinentalState(ServiceState):
    beyond_s: list[Seconds] = field(default_factory=list)  # for each level now passed, in order
    alert: bool = False
    exhausted: Direction = 0  # in reserve mode, the direction that has run out
    weight: Annotated[float, Field(ge=0, le=1)] = 0.0  # of the mean that is taken off the input
    departure_hz: RunningMean = field(default_factory=RunningMean)


@dataclass
class NordicState(ServiceState):
    aem: bool = False
    activated: bool = False  # FCR-D only
    nem_mean: RunningMean = field(default_factory=RunningMean)
    reference_hz: RunningMean = field(default_factory=RunningMean)  # less the zero of the curve


@dataclass
class FfrState(ServiceState):
    fired_s: Seconds | None = None  # how long ago; None while it is armed


@dataclass
class DeliveredEnergy:
    """One direction's deliveries, which lower what must be in store. In seconds at capacity."""

    __pydantic_config__ = ServiceState.__pydantic_config__

    recent_s: Annotated[list[Seconds], Field(min_length=1)] = field(
        default_factory=lambda: [0.0] * HALF_HOURS_OF_GRACE
    )
    overdue_s: Seconds = 0.0

    def next_half_hour(self, volume_s: float) -> None:
        self.overdue_s = max(self.overdue_s + self.recent_s.pop(0) - CLIMB_SHARE * volume_s, 0.0)
        self.recent_s.append(0.0)

    def required_s(self, volume_s: float) -> float:
        return max(volume_s - self.overdue_s - sum(self.recent_s), 0.0)


@dataclass
class BritishState(ServiceState):
    discharged: DeliveredEnergy = field(default_factory=DeliveredEnergy)
    charged: DeliveredEnergy = field(default_factory=DeliveredEnergy)
    half_hour: int | None = None  # since the epoch
    block: int | None = None
    unavailable: bool = False
