"""What is to be played, and how it divides into segments."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Self

from bessd.analysis.reader import Recording
from bessd.config.site import Site
from bessd.control.plant.commands import Command
from bessd.errors import InputError
from bessd_sim.closed_loop import PLAYABLE
from bessd_sim.faults.scenario import Injection, Scenario
from bessd_sim.model import Socs
from bessd_sim.replays.sampling import cycles_in, epoch_of

# A segment must be worth sending to a worker. Their number is capped, to bound the disk used.
LEAST_SEGMENT_CYCLES, MOST_SEGMENTS = 20_000, 400
MAX_DAYS = 400  # a longer recording is more likely one with a mistyped year
SOC_STEPS_S, MOST_SOC_SAMPLES = (1, 10, 60), 600_000


@dataclass(frozen=True)
class Case:
    site: Site
    cycles: int
    epoch_s: float  # the wall clock at the first cycle
    soc_pct: Socs
    scenario: Scenario
    traced: bool  # for plots
    commands: Sequence[tuple[float, Command]] = ()  # by their times; only for a run in order

    @classmethod
    def of(
        cls, site: Site, recording: Recording, soc_pct: Socs, scenario: Scenario, traced: bool
    ) -> Self:
        _check_recording(recording)
        cycles = cycles_in(recording, site.control.period_s)
        case = cls(site, cycles, epoch_of(recording), soc_pct, scenario, traced)
        for injection in scenario.faults:
            case._check_fault(injection)
        return case

    def cycle_at(self, t_s: float) -> int:
        """The first cycle that does not begin before this time."""
        return math.ceil(t_s / self.period_s - 1e-6)

    def commands_in(self, cycles: range) -> dict[int, list[Command]]:
        """By the cycle that takes them."""

        def cycle_of(timed: tuple[float, Command]) -> int:
            return max(self.cycle_at(timed[0]), 0)

        first, end = (bisect_left(self.commands, n, key=cycle_of) for n in (cycles[0], cycles.stop))
        grouped = groupby(self.commands[first:end], cycle_of)
        return {cycle: [command for _, command in own] for cycle, own in grouped}

    def _check_fault(self, injection: Injection) -> None:
        """Refuse a fault that would have no effect."""
        name, first = injection.fault, self.cycle_at(injection.at_s)
        if name not in PLAYABLE:
            raise InputError(
                f"--fault {name} needs the device servers of demo or serve; "
                f"without them there are {', '.join(PLAYABLE)}"
            )
        if first >= self.cycles:
            raise InputError(
                f"fault {name} starts at {injection.at_s:.10g} s, but the replay ends at "
                f"{self.cycles * self.period_s:.10g} s; times count from the start of the replay"
            )
        if injection.for_s and self.cycle_at(injection.at_s + injection.for_s) == first:
            raise InputError(
                f"fault {name} starts and ends between two cycles; "
                f"make it last at least the period, {self.period_s:g} s"
            )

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


def _check_recording(recording: Recording) -> None:
    if (days := recording.duration_s / 86400) > MAX_DAYS:
        raise InputError(
            f"the recording spans {days:.0f} days, more than the limit of {MAX_DAYS}; "
            "choose a part with --start and --end"
        )
    if math.isnan(recording.range_hz[0]):
        raise InputError("this part of the recording has no valid frequency")
