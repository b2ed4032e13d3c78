"""Nordic fast frequency reserve, after the TSOs' technical requirements, v1.1."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from bessd_sim.prequalify.judges import ratings
from bessd_sim.prequalify.judges.criteria import (
    MOVED_PCT,
    Criterion,
    Mark,
    ProductUnderTest,
    Test,
    seconds_until,
)
from bessd_sim.prequalify.judges.signals import UP, Floats, Run, SignalStep, Trace, off

NOMINAL_HZ = 50.0
FULL_S = {49.7: 1.3, 49.6: 1.0, 49.5: 0.7}  # by the level that triggers
WAIT_S = {5.0: 15.0, 30.0: 0.0}  # from the end of support to recharging, by support time
LEAD_S, HOLD_S, REARM_S = 120.0, 60.0, 900.0
STEP_HZ, RAMP_HZ_PER_S = 0.04, 0.2


def tests(product: ProductUnderTest) -> list[Test]:
    # A site may set any level and time, but only these can be sold.
    level_hz = min(FULL_S, key=lambda hz: abs(hz - product.trigger_hz))
    product = replace(
        product, trigger_hz=level_hz, support_s=30.0 if product.support_s >= 30 else 5.0
    )
    above_hz, below_hz = off(product.trigger_hz, STEP_HZ), off(product.trigger_hz, -STEP_HZ)
    lead, fire = SignalStep(NOMINAL_HZ, LEAD_S), SignalStep(below_hz, HOLD_S)
    # Readiness is not taken on trust: the reserve is called again when the 15 minutes are up.
    again = SignalStep(NOMINAL_HZ, REARM_S - HOLD_S), fire
    step = Run("step", (lead, SignalStep(above_hz, HOLD_S), fire, *again))
    fall = SignalStep(off(product.trigger_hz, -0.2), HOLD_S, RAMP_HZ_PER_S)
    ramp = Run("ramp", (lead, fall, SignalStep(NOMINAL_HZ, REARM_S - HOLD_S, RAMP_HZ_PER_S)))

    def target_kw(trace: Trace) -> Floats:
        low = trace.frequency_hz <= product.trigger_hz
        due = np.zeros(len(low))
        for t_s in trace.t_s[1:][low[1:] & ~low[:-1]]:
            full_s = t_s + FULL_S[product.trigger_hz]
            due[trace.between(full_s, full_s + product.support_s)] = product.capacity_kw
        return due

    about = f"to {above_hz:g} Hz, then {below_hz:g} Hz, and again after 15 min"
    return [
        ratings.test(product, {UP: 1}, {UP: round(product.support_s / 60, 2)}, Mark.PRIMARY),
        Test("step", about, (step,), partial(judge_step, product), target_kw),
        Test("ramp", "down at 0.2 Hz/s", (ramp,), partial(judge_ramp, product), target_kw),
    ]


def judge_step(product: ProductUnderTest, trace: Trace) -> list[Criterion]:
    _, _, first_s, _, second_s, _ = trace.starts_s
    early = _rise_pct(product, trace, LEAD_S)[trace.stage(1)].max()
    again = _support_pct(product, trace, second_s)
    return [
        Criterion("Response just above the level", early, "% C", Mark.ASSUMED, at_most=MOVED_PCT),
        *_judge_activation(product, trace, first_s, second_s),
        Criterion("Least support when called again", again, "% C", Mark.PRIMARY, at_least=100),
    ]


def judge_ramp(product: ProductUnderTest, trace: Trace) -> list[Criterion]:
    crossing_s = LEAD_S + (NOMINAL_HZ - product.trigger_hz) / RAMP_HZ_PER_S
    fired = _rise_pct(product, trace, LEAD_S) >= MOVED_PCT
    fired_s = LEAD_S + seconds_until(trace, fired, LEAD_S, trace.starts_s[2])
    off_mhz = math.nan
    if math.isfinite(fired_s):  # the last sample before the power moved is when it fired
        off_mhz = 1000 * (
            trace.at(trace.frequency_hz, fired_s - trace.period_s) - product.trigger_hz
        )
    return [
        Criterion("Fires off the level by", off_mhz, "mHz", Mark.PRIMARY, at_least=-50, at_most=50),
        *_judge_activation(product, trace, crossing_s, trace.starts_s[-1]),
    ]


def _rise_pct(product: ProductUnderTest, trace: Trace, from_s: float) -> Floats:
    """Recharging is judged too, so no baseline is taken off: only the power held beforehand."""
    return product.pct(trace.p_kw - trace.p_kw[trace.between(0, from_s)][-1])


def _support_pct(product: ProductUnderTest, trace: Trace, crossing_s: float) -> float:
    rise, full_s = _rise_pct(product, trace, crossing_s), crossing_s + FULL_S[product.trigger_hz]
    span = trace.between(full_s, full_s + product.support_s)
    return min(float(rise[span].min()), trace.at(rise, full_s))


def _judge_activation(
    product: ProductUnderTest, trace: Trace, crossing_s: float, end_s: float
) -> list[Criterion]:
    rise, mark = _rise_pct(product, trace, crossing_s), Mark.PRIMARY
    release_s = crossing_s + FULL_S[product.trigger_hz] + product.support_s
    recharge_s = release_s + WAIT_S[product.support_s]
    whole = rise[trace.between(crossing_s, end_s)]
    dip = -rise[trace.between(crossing_s, recharge_s)].min()
    support = _support_pct(product, trace, crossing_s)
    found = [
        Criterion("Least support", support, "% C", mark, at_least=100),
        Criterion("Peak", whole.max(), "% C", mark, at_most=120),
        Criterion("Dip before recharging is allowed", dip, "% C", mark, at_most=0),
        Criterion("Recharge", -whole.min(), "% C", mark, at_most=25),
    ]
    if WAIT_S[product.support_s]:  # short support must also be let go gently
        t_s = trace.t_s[trace.between(release_s, end_s)]
        held = np.maximum(rise, 0)
        fall = np.interp(t_s - 1, trace.t_s, held) - np.interp(t_s, trace.t_s, held)
        found.append(Criterion("Release in any second", fall.max(), "% C", mark, at_most=20))
    return found
