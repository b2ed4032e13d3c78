"""`step` with three stacked services and their charge management, against plain droop.

Each site runs in closed loop once. Its readings are then fed to fresh controllers, so that only
`step` is timed. No request saturates, since the solver's time would hide that of the services.
"""

import time
from itertools import islice
from typing import Any

import numpy as np

from benchmarks.grid import an_hour, reference_data
from benchmarks.result import Result
from bessd.config.site import Site
from bessd.control.plant.commands import Step, dispatch
from bessd.control.plant.controller import PlantController
from bessd.control.plant.inputs import CycleInputs
from bessd.control.services.retained import RunningMean
from bessd_sim.closed_loop import ClosedLoop

CYCLES = 24_000  # 40 minutes
ROUNDS = 5
SOC_PCT = 40  # low enough that the charge is being restored

PLAIN = [{"kind": "frequency_droop", "kw_per_hz": 1000, "deadband_hz": 0.01}]
NORDIC = [
    {"kind": "fcr_n", "capacity_kw": 60},
    {"kind": "fcr_d_up", "capacity_kw": 150},
    {"kind": "fcr_d_down", "capacity_kw": 150},
]
BRITISH = [{"kind": kind, "capacity_kw": 80} for kind in ("gb_dc", "gb_dm", "gb_dr")]


class RecordedInputs:
    def __init__(self, services: list[dict[str, Any]], steps: tuple[Step, ...] = ()) -> None:
        self._site = Site.model_validate(reference_data() | {"services": services})
        self._cycles: list[CycleInputs] = []
        loop = ClosedLoop(self._site, SOC_PCT)
        if steps:
            loop.submit(dispatch(steps))
        self.managed = False
        for cycle in islice(loop.play(an_hour()[0]), CYCLES):
            now = cycle.decision
            self._cycles.append(loop.inputs)
            self.managed |= any(service.baseline_kw for service in now.plan.services)
        self._least_us = np.full(len(self._cycles), np.inf)

    def time(self) -> np.ndarray:
        """Each cycle's least time so far: it does the same work in every round."""
        step, took_ns = PlantController(self._site).step, []
        for inputs in self._cycles:
            began_ns = time.perf_counter_ns()
            step(inputs)
            took_ns.append(time.perf_counter_ns() - began_ns)
        self._least_us = np.minimum(self._least_us, np.array(took_ns) / 1000)
        return self._least_us


def _mean_s(span_s: float) -> float:
    mean, began_s = RunningMean(), time.process_time()
    for count in range(100_000):
        mean.add(count % 7, 1.0, span_s)
    return time.process_time() - began_s


def run() -> list[Result]:
    stacks = {
        "three Nordic products": RecordedInputs(NORDIC),
        "three British products": RecordedInputs(BRITISH),
    }
    assert all(inputs.managed for inputs in stacks.values()), "no charge was managed"
    recorded = {
        "plain": RecordedInputs(PLAIN),
        **stacks,
        "dispatch": RecordedInputs(NORDIC, (Step(3600, -700, 700),)),
    }
    for _ in range(ROUNDS):
        took_us = {name: inputs.time() for name, inputs in recorded.items()}
    plain_us = took_us["plain"].mean()
    results = [Result("step, plain droop", plain_us, "us")]
    for name in stacks:
        ratio = took_us[name].mean() / plain_us
        results.append(Result(f"step, {name}", ratio, "x plain droop", at_most=1.5))
    slowest_us = max(us[1:].max() for us in took_us.values())
    long_s, short_s = (min(_mean_s(span_s) for _ in range(ROUNDS)) for span_s in (3600, 30))
    return [
        *results,
        Result("the slowest step, even with a dispatch cut back", slowest_us, "us"),
        Result("a running mean over 1 h", long_s / short_s, "x one over 30 s", at_most=1.3),
    ]
