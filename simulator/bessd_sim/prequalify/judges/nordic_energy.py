"""Nordic FCR: the test of normal (NEM) and alert (AEM) energy management."""

import math

import numpy as np

from bessd_sim.prequalify.judges.criteria import (
    Criterion,
    Mark,
    ProductUnderTest,
    corridor,
    outside,
    running_mean,
)
from bessd_sim.prequalify.judges.nordic_rules import NOMINAL_HZ, PRODUCTS
from bessd_sim.prequalify.judges.signals import (
    DOWN,
    UP,
    Floats,
    Run,
    SignalStep,
    Trace,
    TraceSample,
    Until,
)

MEAN_S = 300.0
AEM_ON_MIN, AEM_OFF_MIN = 5.0, 10.0
LONGEST_WAIT_S = 6 * 3600.0
# The rules give no tolerances.
SLACK_MIN, TOLERANCE_PCT, LATE_S = 1.0, 5.0, 10.0


def run(product: ProductUnderTest) -> Run:
    rules = PRODUCTS[product.kind]

    def stage(hz: float, minutes: float, until: Until | None = None) -> SignalStep:
        return SignalStep(rules.mirrored(hz), 60 * minutes, until=until)

    def nem_full(way: int) -> Until:
        full_kw = 0.995 * rules.nem_share * product.capacity_kw
        return Until(lambda sample: way * sample.baseline_kw >= full_kw, 60, LONGEST_WAIT_S)

    def low(sample: TraceSample) -> bool:
        return (sample.up_min if UP in rules.ways else sample.down_min) < rules.nem_on_min

    aem = Until(lambda sample: bool(sample.reserve), MEAN_S, LONGEST_WAIT_S)
    both_off = Until(lambda sample: not (sample.restoring or sample.reserve), 0, LONGEST_WAIT_S)
    if product.kind == "fcr_n":
        stages = [
            stage(50, 2),
            stage(50.09, 28, nem_full(UP)),
            stage(50.11, 6),
            stage(50.09, 2.5),
            stage(50.11, 7.5, aem),
            stage(50.09, 10),
            stage(49.91, 60, nem_full(DOWN)),
            stage(49.89, 5),
            stage(49.91, 2.5),
            stage(49.89, 10, aem),
            stage(49.91, 10),
            stage(50, 30, both_off),
        ]
    else:
        stages = [
            stage(49.91, 0.5),
            stage(49.5, 10, Until(low, 0, LONGEST_WAIT_S)),
            stage(49.91, 2.5),
            stage(49.5, 15, aem),
            stage(49.91, 15, both_off),
        ]
    return Run("energy", tuple(stages))


def due_pct(product: ProductUnderTest, trace: Trace) -> tuple[Floats, Floats]:
    """The baseline and the total power that the rules give, for the modes that were declared."""
    rules, period_s = PRODUCTS[product.kind], trace.period_s
    in_band = abs(trace.frequency_hz - NOMINAL_HZ).round(9) < 0.1
    baseline = rules.nem_share * running_mean(trace.restoring * in_band, MEAN_S, period_s)
    share = (rules.start_hz - rules.limited_hz(trace.frequency_hz)) / rules.band_hz
    share -= running_mean(share * trace.reserve, MEAN_S, period_s)
    total = np.clip(baseline + share, -rules.reserved[DOWN], rules.reserved[UP])
    return 100 * baseline, 100 * total


def judge(product: ProductUnderTest, trace: Trace) -> list[Criterion]:
    rules, mark = PRODUCTS[product.kind], Mark.ASSUMED
    left_min = np.minimum.reduce([{UP: trace.up_min, DOWN: trace.down_min}[w] for w in rules.ways])
    nem, aem = trace.restoring != 0, trace.reserve != 0
    baseline, total = due_pct(product, trace)
    low, high = corridor(total, LATE_S, trace.period_s)

    def least(what: str, minutes: Floats, rule_min: float) -> Criterion:
        measured = minutes.min() if len(minutes) else math.nan
        return Criterion(what, measured, "min", mark, at_least=rule_min - SLACK_MIN)

    def most(what: str, minutes: Floats, bound_min: float, mark: Mark) -> Criterion:
        measured = minutes.max() if len(minutes) else math.nan
        return Criterion(what, measured, "min", mark, at_most=bound_min)

    def within(what: str, measured_pct: float) -> Criterion:
        return Criterion(what, measured_pct, "% C", mark, at_most=TOLERANCE_PCT)

    before_aem = left_min[:-1][aem[1:] & ~aem[:-1]]
    return [
        within("Power off the rules", outside(product.pct(trace.p_kw), low, high)),
        within(
            "Baseline off NEM's rule", outside(product.pct(trace.baseline_kw), baseline, baseline)
        ),
        least("Least left with NEM off", left_min[~nem], rules.nem_on_min),
        least("Left when NEM ends", left_min[1:][nem[:-1] & ~nem[1:]], rules.nem_off_min),
        least("Least left with AEM off", left_min[~aem], AEM_ON_MIN),
        most("Left when AEM begins", before_aem, AEM_ON_MIN + SLACK_MIN, mark),
        least("Left when AEM ends", left_min[1:][aem[:-1] & ~aem[1:]], AEM_OFF_MIN),
        most("Endurance reported in AEM", left_min[aem], 0, Mark.PRIMARY),
    ]
