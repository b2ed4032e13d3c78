"""What is to be played, and how it divides into segments."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC
from typing import Self

from bessd.analysis.reader import Recording
from bessd.config.site import Site
from bessd_sim.faults.scenario import Scenario
from bessd_sim.model import Socs
from bessd_sim.replay.sampling import cycles_in

# A segment must be worth sending to a worker. Their number is capped, to bound the disk used.
LEAST_SEGMENT_CYCLES, MOST_SEGMENTS = 20_000, 400
SOC_STEPS_S, MOST_SOC_SAMPLES = (1, 10, 60), 600_000


@dataclass(frozen=True)
class Case:
    site: Site
    cycles: int
    epoch_s: float  # the wall clock at the first cycle
    soc_pct: Socs = 50.0
    scenario: Scenario = field(default_factory=Scenario)
    traced: bool = False  # for plots

    @classmethod
    def of(
        cls, site: Site, recording: Recording, soc_pct: Socs, scenario: Scenario, traced: bool
    ) -> Self:
        start = recording.start
        epoch_s = start.replace(tzinfo=start.tzinfo or UTC).timestamp() if start else 0.0
        cycles = cycles_in(recording, site.control.period_s)
        return cls(site, cycles, epoch_s, soc_pct, scenario, traced)

    @property
    def period_s(self) -> float:
        return self.site.control.period_s

    @property
    def segments(self) -> Sequence[range]:
        """The cycles of each."""
        size = max(LEAST_SEGMENT_CYCLES, math.ceil(self.cycles / MOST_SEGMENTS))
        return [range(at, min(at + size, self.cycles)) for at in range(0, self.cycles, size)]

    def span_s(self, segment: range) -> tuple[float, float]:
        return segment.start * self.period_s, segment.stop * self.period_s

    @property
    def soc_stride(self) -> int:
        """The SoC is kept once in so many cycles."""
        fine = (s for s in SOC_STEPS_S if self.cycles * self.period_s / s <= MOST_SOC_SAMPLES)
        return max(1, round(next(fine, SOC_STEPS_S[-1]) / self.period_s))
