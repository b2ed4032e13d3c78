"""What a product's tests are made of, and the measurements that several judges share."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from bessd.analysis.reader import Recording
from bessd_sim.prequalify.judges.agreement import Agreement
from bessd_sim.prequalify.judges.signals import DOWN, UP, Flags, Floats, Run, Trace
from bessd_sim.replays.feeds import AfrrFeed

DECIMALS = 2  # a figure is judged as it is printed
MOVED_PCT = 1.0  # of the capacity: our reading of "has started to move"


class Mark(StrEnum):
    """How well a rule is known."""

    PRIMARY = "primary"  # read in the operator's own document
    SECOND_HAND = "second-hand"
    ASSUMED = "assumed"  # our choice


@dataclass(frozen=True)
class Criterion:
    what: str
    measured: float  # NaN or infinite, and so a failure, if it could not be measured
    unit: str
    mark: Mark
    at_least: float | None = None
    at_most: float | None = None
    limit: str = ""  # of the plant, where one is known to set the figure

    @property
    def margin(self) -> float:
        """The distance to the nearer bound, in the criterion's unit."""
        measured = round(float(self.measured), DECIMALS)
        above = math.inf if self.at_least is None else measured - self.at_least
        below = math.inf if self.at_most is None else self.at_most - measured
        return round(min(above, below), DECIMALS) if math.isfinite(measured) else math.nan

    @property
    def passed(self) -> bool:
        return self.margin >= 0


Judge = Callable[..., list[Criterion]]
Band = tuple[Floats, Floats]  # the least and the most, at each sample


class Reach(NamedTuple):
    """How far the plant goes, and the limit that stops it."""

    value: float
    limit: str


@dataclass(frozen=True)
class ProductUnderTest:
    """All that a judge is told. Curves and timings it knows for itself."""

    kind: str
    capacity_kw: float
    rating_kva: float
    soc_pct: float  # the agreed charge, at which the tests start
    power_kw: dict[int, Reach]  # UP and DOWN, at that charge
    lasts_min: dict[int, Reach]  # and from there, at all that is sold
    nominal_hz: float = 50.0
    trigger_hz: float = 49.7  # these two are the seller's choices for FFR
    support_s: float = 30.0
    recording: Recording | None = None  # for the in-service check
    afrr_signal: AfrrFeed | None = None  # its full_kw stands for the capacity
    shares: dict[int, float] = field(default_factory=lambda: {UP: 1.0, DOWN: 1.0})  # sold of aFRR
    defends: bool = False  # it charges to keep an export limit
    agreement: Agreement | None = None  # for a grid-code function, whose capacity is its rated_kw

    @property
    def unit(self) -> str:
        """Volt-var sells no power: its capacity is the base of its curve."""
        return "kVA" if self.kind == "volt_var" else "kW"

    def pct(self, p_kw: Floats) -> Floats:
        return p_kw * (100 / self.capacity_kw)


class Test(NamedTuple):
    name: str
    about: str
    runs: tuple[Run, ...]
    judge: Judge  # takes a trace for each run
    target: Callable[[Trace], Floats] | None = None  # the settled response, for the plots
    bands: Callable[..., dict[str, Band]] | None = None  # or these, by the column that they bound

    @property
    def least_s(self) -> float:
        return sum(stage.seconds for run in self.runs for stage in run.stages)


def corridor(target: Floats, late_s: float, period_s: float) -> tuple[Floats, Floats]:
    """The least and the greatest target over the preceding `late_s`, the plant starting at rest."""
    size = round(late_s / period_s) + 1
    origin = (size - 1) // 2
    return (
        minimum_filter1d(target, size, mode="constant", origin=origin),
        maximum_filter1d(target, size, mode="constant", origin=origin),
    )


def outside(values: Floats, low: Floats | float, high: Floats | float) -> float:
    """The farthest that the values stray from their range."""
    return float(np.maximum(np.maximum(low - values, values - high), 0).max())


def seconds_until(trace: Trace, met: Flags, from_s: float, to_s: float) -> float:
    """Infinite if it does not happen in that time."""
    span = trace.between(from_s, to_s)
    found = np.flatnonzero(met[span])
    return (span.start + int(found[0])) * trace.period_s - from_s if len(found) else math.inf


def seconds_to_move(trace: Trace, response_pct: Floats, stage: int, sign: float) -> float:
    start_s, end_s = trace.starts_s[stage : stage + 2]
    moved_pct = sign * (response_pct - response_pct[trace.stage(stage).start])
    return seconds_until(trace, moved_pct >= MOVED_PCT, start_s, end_s)


def running_mean(values: Floats, span_s: float, period_s: float) -> Floats:
    """Over the preceding `span_s`, with zeros before the start."""
    size = round(span_s / period_s)
    total = np.cumsum(np.concatenate([np.zeros(size), values]))
    return np.asarray((total[size:] - total[:-size]) / size)


def worst_of(judged: Iterable[Sequence[Criterion]]) -> list[Criterion]:
    """Of each criterion that was judged several times, the instance with the least margin."""
    groups: dict[str, list[Criterion]] = {}
    for criteria in judged:
        for criterion in criteria:
            groups.setdefault(criterion.what, []).append(criterion)
    return [
        min(group, key=lambda c: (not math.isnan(c.margin), c.margin)) for group in groups.values()
    ]
