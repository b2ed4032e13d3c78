"""Test signals, and the trace that playing one leaves."""

import itertools
import math
from array import array
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

UP, DOWN = 1, -1  # the sign of P: regulating up discharges
SAME_TIME_S = 1e-6


class TraceSample(NamedTuple):
    """What an operator logs at one instant."""

    frequency_hz: float
    voltage_pu: float
    p_kw: float
    q_kvar: float = 0.0
    soc_pct: float = math.nan
    # The rest is what the controller declares.
    baseline_kw: float = 0.0
    up_min: float = math.inf  # minutes left at full capacity
    down_min: float = math.inf
    restoring: float = 0.0  # UP or DOWN while normal energy management is on
    reserve: float = 0.0  # 1 in reserve mode, or alert energy management
    applied_kw: float = 0.0  # an aFRR set-point, or other generation
    p_set_kw: float = 0.0  # the sums that the converters hold
    q_set_kvar: float = 0.0
    faults: float = 0.0  # how many are raised


class Until(NamedTuple):
    """Extends a stage to `then_s` after the condition is first met, waiting at most `most_s`."""

    met: Callable[[TraceSample], bool]
    then_s: float
    most_s: float


class SignalStep(NamedTuple):
    level: float | Callable[[float], float]  # a function takes the seconds into the stage
    seconds: float  # the ramp included
    rate_per_s: float = math.inf
    until: Until | None = None


@dataclass(frozen=True)
class Run:
    """One unbroken signal, applied to a plant that starts at rest."""

    name: str
    stages: tuple[SignalStep, ...]
    moves: Literal["frequency", "voltage", "afrr", "generation"] = "frequency"  # Hz, pu or kW
    start_kw: float = 0.0
    begin_with: tuple[int, float] | None = None  # at least these minutes left, UP or DOWN
    meter_lost_at_s: float = math.inf


@dataclass(frozen=True, eq=False)
class Trace:
    """A `Sample` for each cycle, as columns."""

    name: str
    period_s: float
    starts_s: tuple[float, ...]  # of each stage, and then the end
    frequency_hz: Floats
    voltage_pu: Floats
    p_kw: Floats
    q_kvar: Floats
    soc_pct: Floats
    baseline_kw: Floats
    up_min: Floats
    down_min: Floats
    restoring: Floats
    reserve: Floats
    applied_kw: Floats
    p_set_kw: Floats
    q_set_kvar: Floats
    faults: Floats

    @property
    def t_s(self) -> Floats:
        return np.arange(len(self.p_kw), dtype=np.float64) * self.period_s

    @property
    def response_kw(self) -> Floats:
        return self.p_kw - self.baseline_kw

    def between(self, from_s: float, to_s: float) -> slice:
        first = math.ceil((from_s - SAME_TIME_S) / self.period_s)
        return slice(max(first, 0), math.floor((to_s + SAME_TIME_S) / self.period_s) + 1)

    def stage(self, index: int, from_s: float = 0.0) -> slice:
        """The samples of a stage, from this far into it; a negative time counts from its end."""
        start_s, end_s = self.starts_s[index : index + 2]
        return self.between((end_s if from_s < 0 else start_s) + from_s, end_s)

    def at(self, values: Floats, t_s: float) -> float:
        return float(np.interp(t_s, self.t_s, values))


def play(
    run: Run, nominal_hz: float, period_s: float, respond: Callable[..., TraceSample]
) -> Trace:
    """Apply a run to `respond(frequency_hz, voltage_pu[, kw])`, which is called once a period."""
    values, starts_s = array("d"), [0.0]
    level = {"frequency": nominal_hz, "voltage": 1.0}.get(run.moves, 0.0)
    others = {"frequency": (), "voltage": (nominal_hz,)}.get(run.moves, (nominal_hz, 1.0))
    if not callable(run.stages[0].level):
        level = run.stages[0].level
    times_s = (cycle * period_s for cycle in itertools.count())
    t_s = next(times_s)
    for stage in run.stages:
        start_s, before, until = starts_s[-1], level, stage.until
        end_s = start_s + max(stage.seconds, until.most_s if until else 0.0)
        # A sample on the boundary belongs to the stage before. So a step comes just after the
        # controller has looked, which is the worst moment.
        while t_s <= end_s + SAME_TIME_S:
            level = _level(stage, before, t_s - start_s)
            sample = respond(*others, level) if others else respond(level, 1.0)
            values.extend(sample)
            if until and until.met(sample):
                end_s, until = max(start_s + stage.seconds, t_s + until.then_s), None
            t_s = next(times_s)
        level = _level(stage, before, end_s - start_s)
        starts_s.append(end_s)
    columns = np.array(values).reshape(-1, len(TraceSample._fields)).T
    return Trace(run.name, period_s, tuple(starts_s), *columns)


def _level(stage: SignalStep, before: float, into_s: float) -> float:
    if callable(stage.level):
        return stage.level(into_s)
    gap = stage.level - before
    if math.isinf(stage.rate_per_s) or abs(gap) <= stage.rate_per_s * into_s:
        return stage.level
    return before + math.copysign(stage.rate_per_s * into_s, gap)


def off(level: float, by: float) -> float:
    """A level as it would be typed, so that one on a threshold is exactly on it."""
    return round(level + by, 6)
