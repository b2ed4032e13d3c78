"""Britain's dynamic services. These tests are built from the curves and timings: not NESO's own."""

from functools import partial
from typing import NamedTuple

import numpy as np

from bessd_sim.prequalify.judges import ratings
from bessd_sim.prequalify.judges.criteria import (
    Criterion,
    Mark,
    ProductUnderTest,
    Test,
    corridor,
    outside,
    seconds_to_move,
    worst_of,
)
from bessd_sim.prequalify.judges.signals import DOWN, UP, Floats, Run, SignalStep, Trace, off

NOMINAL_HZ = 50.0
TOLERANCE_PCT = 3.0
STEPS_HZ = (0.01, 0.05, 0.1, 0.15, 0.2, 0.35, 0.5, 0.6)
HOLD_S, SWEEP_S = 30.0, 60.0
LEAST_TIMED_PCT = 5.0  # a smaller step need not be seen to start


class Dynamic(NamedTuple):
    off_hz: tuple[float, ...]
    share_pct: tuple[float, ...]
    start_s: float
    full_s: float
    endurance_min: float
    recovery: float  # the share of the capacity that is reserved besides


SERVICES = {
    "gb_dc": Dynamic((0.015, 0.2, 0.5), (0, 5, 100), 0.5, 1, 15, 0.1),
    "gb_dm": Dynamic((0.015, 0.1, 0.2), (0, 5, 100), 0.5, 1, 30, 0.2),
    "gb_dr": Dynamic((0.015, 0.2), (0, 100), 2, 10, 60, 0.4),
}


def curve_pct(product: ProductUnderTest, trace: Trace) -> Floats:
    service, low_by_hz = SERVICES[product.kind], NOMINAL_HZ - trace.frequency_hz
    return np.copysign(np.interp(abs(low_by_hz), service.off_hz, service.share_pct), low_by_hz)


def tests(product: ProductUnderTest) -> list[Test]:
    service, rest = SERVICES[product.kind], SignalStep(NOMINAL_HZ, HOLD_S)

    def target_kw(trace: Trace) -> Floats:
        return curve_pct(product, trace) * product.capacity_kw / 100

    power, minutes = ratings.each_way(1 + service.recovery), ratings.each_way(service.endurance_min)
    found = [ratings.test(product, power, minutes, Mark.SECOND_HAND)]
    for side, sign in (("low", UP), ("high", DOWN)):
        levels = {hz: off(NOMINAL_HZ, -sign * hz) for hz in (*STEPS_HZ, 0)}
        steps = [stage for hz in STEPS_HZ for stage in (SignalStep(levels[hz], HOLD_S), rest)]
        sweep = [SignalStep(levels[hz], SWEEP_S, 0.6 / SWEEP_S) for hz in (0.6, 0)]
        held = SignalStep(levels[service.off_hz[-1]], 60 * service.endurance_min)
        for name, about, stages, judge in (
            ("step", "eight steps, to 0.6 Hz off", steps, judge_steps),
            ("sweep", "to 0.6 Hz off and back, a minute each way", [*sweep, rest], judge_sweep),
            ("duration", f"full for {service.endurance_min:g} min", [held], judge_duration),
        ):
            run = Run(f"{name}-{side}", (rest, *stages))
            found.append(Test(run.name, about, (run,), partial(judge, product), target_kw))
    return found


def judge_steps(product: ProductUnderTest, trace: Trace) -> list[Criterion]:
    service = SERVICES[product.kind]
    response, target = product.pct(trace.response_kw), curve_pct(product, trace)

    def step(index: int) -> list[Criterion]:
        span = trace.stage(index, service.full_s)
        strayed = outside(response[span], target[span], target[span])
        found = [_within(f"Off the curve from {service.full_s:g} s on", strayed)]
        change = target[span][-1] - target[trace.stage(index - 1)][-1]
        if round(abs(change), 6) >= LEAST_TIMED_PCT:
            moved_s = seconds_to_move(trace, response, index, np.sign(change))
            what = "Starts to move after"
            found.append(Criterion(what, moved_s, "s", Mark.ASSUMED, at_most=service.start_s))
        return found

    return worst_of(map(step, range(1, len(trace.starts_s) - 1)))


def judge_sweep(product: ProductUnderTest, trace: Trace) -> list[Criterion]:
    full_s = SERVICES[product.kind].full_s
    low, high = corridor(curve_pct(product, trace), full_s, trace.period_s)
    strayed = outside(product.pct(trace.response_kw), low, high)
    return [_within(f"Off the curve, allowing {full_s:g} s of delay", strayed)]


def judge_duration(product: ProductUnderTest, trace: Trace) -> list[Criterion]:
    span = trace.stage(1, SERVICES[product.kind].full_s)
    target = curve_pct(product, trace)[span]
    return [
        _within("Off full response", outside(product.pct(trace.response_kw)[span], target, target))
    ]


def _within(what: str, measured_pct: float) -> Criterion:
    return Criterion(what, measured_pct, "% C", Mark.ASSUMED, at_most=TOLERANCE_PCT)
