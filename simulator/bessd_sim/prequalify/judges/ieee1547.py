"""IEEE 1547's frequency droop and volt-var, as open implementations of the standard have them."""

from collections.abc import Callable
from functools import partial

import numpy as np

from bessd_sim.prequalify.judges import ratings
from bessd_sim.prequalify.judges.criteria import (
    Criterion,
    Mark,
    ProductUnderTest,
    Test,
    outside,
    worst_of,
)
from bessd_sim.prequalify.judges.signals import DOWN, UP, Floats, Run, SignalStep, Trace, off

DEADBAND_HZ, FULL_HZ = 0.036, 3.0
RAMP_HZ_PER_S = 3.0  # category III, the steepest
MOVE_HZ, FARTHEST_HZ = 0.15, 1.2
HOLD_S, RESPONSE_S = 20.0, 5.0
ACCURACY = 0.015  # in Hz or per unit
TOLERANCE_PCT = 7.5  # of the capacity, which stands for the nameplate rating
START_PCT = (("high", DOWN, (100, 66, 20)), ("low", UP, (50, -50)))
VOLT_VAR = (0.92, 0.98, 1.02, 1.08), (0.44, 0, 0, -0.44)  # category B's defaults
VOLTAGE_LIMITS_PU = {"high": 1.10, "low": 0.88}

Curve = Callable[[Floats], Floats]  # falling, from the applied level to kW or kvar


def droop_kw(product: ProductUnderTest, start_kw: float, frequency_hz: Floats) -> Floats:
    low_by_hz = product.nominal_hz - frequency_hz
    beyond_hz = low_by_hz - np.clip(low_by_hz, -DEADBAND_HZ, DEADBAND_HZ)
    p_kw = start_kw + product.capacity_kw * beyond_hz / FULL_HZ
    return np.clip(p_kw, -product.capacity_kw, product.capacity_kw)


def volt_var_kvar(product: ProductUnderTest, voltage_pu: Floats) -> Floats:
    return product.capacity_kw * np.interp(voltage_pu, *VOLT_VAR)


def droop_tests(product: ProductUnderTest) -> list[Test]:
    inner, outer = DEADBAND_HZ - 0.01, DEADBAND_HZ + 0.01
    far_hz = DEADBAND_HZ + MOVE_HZ, FARTHEST_HZ, FARTHEST_HZ - MOVE_HZ
    offs_hz = 0, inner, outer, *far_hz, outer, inner, 0

    def test(side: str, sign: int, start_pct: float) -> Test:
        start_kw = start_pct / 100 * product.capacity_kw
        curve = partial(droop_kw, product, start_kw)
        stages = (
            SignalStep(off(product.nominal_hz, -sign * hz), HOLD_S, RAMP_HZ_PER_S) for hz in offs_hz
        )
        run = Run(f"{side}{start_pct:+g}", tuple(stages), start_kw=start_kw)
        farthest_hz = product.nominal_hz - sign * FARTHEST_HZ
        return Test(
            run.name,
            f"to {farthest_hz:g} Hz and back, from {start_pct:g} % power",
            (run,),
            lambda trace: judge(product, trace, trace.frequency_hz, trace.p_kw, curve),
            lambda trace: curve(trace.frequency_hz) - trace.baseline_kw,
        )

    return [
        ratings.test(product, ratings.each_way(1), {}, Mark.ASSUMED),
        *(test(side, sign, pct) for side, sign, starts_pct in START_PCT for pct in starts_pct),
    ]


def volt_var_tests(product: ProductUnderTest) -> list[Test]:
    curve = partial(volt_var_kvar, product)

    def test(side: str, sign: int) -> Test:
        out = [off(1, sign * by) for by in (0, 0.005, 0.035, 0.05, 0.065, 0.095)]
        levels = [*out, off(VOLTAGE_LIMITS_PU[side], -sign * ACCURACY), *reversed(out)]
        run = Run(side, tuple(SignalStep(pu, HOLD_S) for pu in levels), moves="voltage")
        return Test(
            side,
            f"steps between {min(levels):g} and {max(levels):g} pu",
            (run,),
            lambda trace: judge(product, trace, trace.voltage_pu, trace.q_kvar, curve),
            lambda trace: curve(trace.voltage_pu),
        )

    pct = 100 * product.rating_kva / product.capacity_kw
    rated = Criterion("The converter's rating", pct, "% C", Mark.ASSUMED, 100, limit="rating")
    nameplate = Test(ratings.NAME, "the base of the curve", (), lambda: [rated])
    return [nameplate, test("high", 1), test("low", -1)]


def judge(
    product: ProductUnderTest, trace: Trace, level: Floats, output: Floats, curve: Curve
) -> list[Criterion]:
    def within(what: str, measured: float) -> list[Criterion]:
        pct = 100 * measured / product.capacity_kw
        return [Criterion(what, pct, "% C", Mark.SECOND_HAND, at_most=TOLERANCE_PCT)]

    def settled(index: int) -> list[Criterion]:
        span = trace.stage(index, -1)
        low, high = curve(level[span] + ACCURACY), curve(level[span] - ACCURACY)
        return within("Settled value off the curve", outside(output[span], low, high))

    def in_transit(index: int) -> list[Criterion]:
        span, start_s = trace.stage(index), trace.starts_s[index]
        due = output[span][0] + 0.9 * (output[span][-1] - output[span][0])
        gap = abs(trace.at(output, start_s + RESPONSE_S) - due)
        return within("Off 90 % of the change after 5 s", gap)

    # The standard times only the droop's small moves, which its tolerance swallows. We time all.
    stages = range(len(trace.starts_s) - 1)
    return worst_of([*map(settled, stages), *map(in_transit, stages[1:])])
