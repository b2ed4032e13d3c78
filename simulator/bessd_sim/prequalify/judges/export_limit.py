"""Export limitation, after Britain's G100. The capacity is the limit, and P is at the meter."""

from functools import partial

import numpy as np

from bessd_sim.prequalify.judges.criteria import Criterion, Mark, ProductUnderTest, Test
from bessd_sim.prequalify.judges.signals import DOWN, UP, Floats, Run, SignalStep, Trace

KIND = "export_limit"
WITHIN_S = 15.0
SETTLE_S, HELD_S = 20.0, 40.0
AT_REST = 0.01  # of the rating


def tests(product: ProductUnderTest) -> list[Test]:
    """The plant is asked for all that it has, beside enough generation for the limit to bind."""
    limit_kw = product.capacity_kw
    own_kw = min(product.power_kw[UP].value / 2, limit_kw)
    before_kw = limit_kw - own_kw
    step_kw = own_kw + product.power_kw[DOWN].value / 2 if product.defends else 0.8 * own_kw
    run = partial(Run, moves="generation", start_kw=product.rating_kva)

    def limit(trace: Trace) -> Floats:
        return np.full_like(trace.p_kw, limit_kw)

    stages = SignalStep(before_kw, SETTLE_S), SignalStep(before_kw + step_kw, HELD_S)
    about = f"other generation rises by {step_kw:.0f} kW"
    step = Test("step", about, (run("step", stages),), partial(_step, limit_kw), limit)
    lost = run("lost-meter", (stages[0], SignalStep(before_kw, HELD_S)), meter_lost_at_s=SETTLE_S)
    judge = partial(_lost, before_kw + AT_REST * product.rating_kva)
    return [*([step] if step_kw else []), Test(lost.name, "it falls silent", (lost,), judge, limit)]


def _step(limit_kw: float, trace: Trace) -> list[Criterion]:
    own_kw = max(float(trace.p_kw[trace.stage(0)].max()) - limit_kw, 0.0)
    back_s = _below_for_good_s(trace, limit_kw)
    return [
        Criterion("Its own rise passes the limit by", own_kw, "kW", Mark.ASSUMED, at_most=0),
        Criterion("Back inside for good after", back_s, "s", Mark.SECOND_HAND, at_most=WITHIN_S),
    ]


def _lost(others_kw: float, trace: Trace) -> list[Criterion]:
    stopped_s = _below_for_good_s(trace, others_kw)
    return [Criterion("Exports nothing after", stopped_s, "s", Mark.ASSUMED, at_most=WITHIN_S)]


def _below_for_good_s(trace: Trace, most_kw: float) -> float:
    above = np.flatnonzero(trace.p_kw[trace.stage(1)] > most_kw)
    return (int(above[-1]) + 1) * trace.period_s if len(above) else 0.0
