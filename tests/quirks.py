"""Scenarios played in the closed loop, and random quirks that should cost nothing."""

import random
from itertools import islice
from typing import NamedTuple

from bessd_sim.closed_loop import ClosedLoop
from bessd_sim.faults.scenario import scenario_from
from tests.support import make_site

# Each with the range of its value. A misreading lasts a few replies, and a behaviour minutes.
MISREADINGS = {
    "converter_power_reads": (0, 1500),
    "converter_voltage_reads": (0, 600),
    "converter_zeros": None,
    "bms_soc_reads": (0, 100),
    "bms_voltage_reads": (0, 1500),
    "bms_current_reads": (0, 3000),
    "bms_limit_reads": (0, 3000),
    "bms_zeros": None,
    "converter_silent": None,
    "bms_silent": None,
}
BEHAVIOURS = {
    "converter_reads_back_late": (100, 500),
    "converter_refresh_s": (0.5, 3),
    "converter_hides_zeroing": None,
    "converter_warning": None,
    "bms_refresh_s": (0.2, 1),
    "bms_warning": None,
}


def random_quirks(seed, seconds, glitches=MISREADINGS, behaviours=BEHAVIOURS):
    """Flags for a glitch about every six seconds. Each behaviour holds for half of the time."""
    rng = random.Random(seed)

    def flag(name, span, at_s, for_s):
        value = (
            f"={rng.choice([span[0], rng.uniform(*span), rng.uniform(*span)]):.2f}" if span else ""
        )
        return f"{name}{value}@{at_s:.2f}+{for_s:.2f}"

    at_s = 2.0
    while (at_s := at_s + rng.uniform(1, 11)) < seconds:
        yield flag(*rng.choice(sorted(glitches.items())), at_s, rng.choice([0.1, 0.2, 0.3]))
    for name, span in behaviours.items():
        at_s = 0.0
        while at_s < seconds:
            for_s = rng.uniform(5, seconds / 6)
            if rng.random() < 0.5:
                yield flag(name, span, at_s, for_s)
            at_s += for_s


def injected(loop, flags):
    """Put in force, and yield, the faults of the loop's next cycle."""
    scenario = scenario_from(flags)
    changes_s = scenario.changes_s()[::-1]
    while True:
        while changes_s and changes_s[-1] <= loop.cycles * loop.period_s + 1e-9:
            faults = scenario.active(changes_s.pop())
            loop.wires[0].inject(faults)
        yield faults


class Sample(NamedTuple):
    t_s: float
    p_kw: float  # what the plant really gives
    unit: object  # the UnitDecision


class Run:
    """The grid is 50 mHz low unless a flag says otherwise: the reference droop asks 400 kW."""

    def __init__(self, seconds, *flags, soc_pct=50, period_ms=100):
        site = make_site({"control.period_ms": period_ms})
        self.loop = loop = ClosedLoop(site, soc_pct)
        self.plant, self.samples = loop.plant.units[0], []
        for faults in islice(injected(loop, flags), round(seconds / loop.period_s)):
            t_s = loop.cycles * loop.period_s
            grid = faults.get("grid_frequency", 49.95), faults.get("grid_voltage", 1.0)
            (unit,) = loop.cycle(*grid).decision.units
            self.samples.append(Sample(t_s, self.plant.p_kw, unit))
        self.last = self.samples[-1].unit

    def between(self, from_s, to_s=float("inf")):
        samples = [s for s in self.samples if from_s - 1e-6 <= s.t_s < to_s - 1e-6]
        assert samples
        return samples

    def sent_kw(self, *span_s):
        return [s.unit.solution.point.p_kw for s in self.between(*span_s)]

    def given_kw(self, *span_s):
        return [s.p_kw for s in self.between(*span_s)]

    @property
    def faults(self):
        return {str(fault) for s in self.samples for fault in s.unit.faults}

    @property
    def suspect(self):
        return {name for s in self.samples for name in s.unit.seen.suspect}

    @property
    def ever_derated(self):
        return any(any(s.unit.seen.learned.deratings) for s in self.samples)
