"""What an acceptance test does to the plant, stage by stage."""

import math
from bisect import bisect_left
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from bessd_sim.prequalify.judges.signals import SAME_TIME_S, Floats, Run, SignalStep, Trace

LEAD_S = 5.0  # before the first change


class Stimulus(NamedTuple):
    """The grid and the orders during one stage. NaN is no order."""

    frequency_hz: float
    voltage_pu: float = 1.0
    dispatch_kw: float = 0.0
    dispatch_kvar: float = math.nan
    afrr_kw: float = math.nan
    export_limit_kw: float = math.nan
    import_limit_kw: float = math.nan
    q_mode: float = math.nan
    paused: bool = False
    outage: bool = False  # every BMS is silent


class Change(NamedTuple):
    seconds: float
    values: dict[str, Any]
    hz_per_s: float


@dataclass(frozen=True)
class Script(Run):
    """The plant has settled on the first stimulus, at `start_kw`, when the run begins."""

    stimuli: tuple[Stimulus, ...] = ()  # one for each stage
    service: str | None = None  # the kind of the one P service that runs meanwhile
    without: str | None = None  # a key of the grid code that is left out, for comparison

    @cached_property
    def ends_s(self) -> list[float]:
        return list(accumulate(stage.seconds for stage in self.stages))

    def at(self, t_s: float) -> Stimulus:
        """An instant on a boundary belongs to the stage before."""
        return self.stimuli[min(bisect_left(self.ends_s, t_s - SAME_TIME_S), len(self.stages) - 1)]

    def column(self, trace: Trace, name: str) -> Floats:
        return np.array([getattr(self.at(t_s), name) for t_s in trace.t_s.tolist()], float)

    def uses(self, name: str) -> bool:
        default = Stimulus._field_defaults[name]
        values = (getattr(stimulus, name) for stimulus in self.stimuli)
        return any(value is not default and value != default for value in values)


def hold(seconds: float, hz_per_s: float = math.inf, **values: Any) -> Change:
    """A stage in which these values are new, and the others stay."""
    return Change(seconds, values, hz_per_s)


def script(
    name: str, first: Stimulus, *changes: Change, lead_s: float = LEAD_S, **more: Any
) -> Script:
    stages, stimuli = [SignalStep(first.frequency_hz, lead_s)], [first]
    for seconds, values, hz_per_s in changes:
        stimuli.append(stimuli[-1]._replace(**values))
        stages.append(SignalStep(stimuli[-1].frequency_hz, seconds, hz_per_s))
    more = {"start_kw": first.dispatch_kw} | more
    return Script(name, tuple(stages), stimuli=tuple(stimuli), **more)
