"""aFRR, as the German operators test it: steps, and the acceptance band over a real signal."""

from functools import partial

import numpy as np

from bessd_sim.prequalify.judges import ratings
from bessd_sim.prequalify.judges.criteria import (
    Criterion,
    Mark,
    ProductUnderTest,
    Test,
    outside,
    seconds_to_move,
    seconds_until,
)
from bessd_sim.prequalify.judges.signals import UP, Flags, Floats, Run, SignalStep, Trace
from bessd_sim.replays.acceptance_band import TOLERANCE, AcceptanceBand
from bessd_sim.replays.feeds import AfrrFeed

REACTS_S, FULL_S = 30.0, 300.0
HELD_S = 600.0  # ours
ENDURANCE_MIN = 15.0  # ours: one settlement period


def tests(product: ProductUnderTest) -> list[Test]:
    sold = {way: share for way, share in product.shares.items() if share}
    found = [ratings.test(product, sold, dict.fromkeys(sold, ENDURANCE_MIN), Mark.ASSUMED)]
    for way, share in sold.items():
        name, level_kw = "step-up" if way == UP else "step-down", way * share * product.capacity_kw
        stages = SignalStep(0, 10), SignalStep(level_kw, HELD_S), SignalStep(0, FULL_S + 10)
        run = Run(name, stages, moves="afrr")
        found.append(Test(name, "all of it, and back", (run,), partial(_step, level_kw), _asked))
    if signal := product.afrr_signal:
        level = partial(_signal_kw, product, signal)
        run = Run("band", (SignalStep(level, float(signal.t_s[-1])),), moves="afrr")
        found.append(Test("band", "the operator's signal", (run,), partial(_band, product), _asked))
    return found


def spent(trace: Trace) -> Flags:
    """Where the battery could no longer give the whole capacity in the direction asked."""
    left_min = np.where(trace.applied_kw > 0, trace.up_min, trace.down_min)
    return np.asarray((left_min <= 0) & (trace.applied_kw != 0))


def _asked(trace: Trace) -> Floats:
    return trace.applied_kw


def _signal_kw(product: ProductUnderTest, signal: AfrrFeed, at_s: float) -> float:
    share = float(signal.held(np.array(at_s), 1.0))
    return min(max(share, -product.shares[-UP]), product.shares[UP]) * product.capacity_kw


def _step(level_kw: float, trace: Trace) -> list[Criterion]:
    pct, off_pct, mark = 100 * trace.response_kw / level_kw, 100 * TOLERANCE, Mark.SECOND_HAND
    _, up_s, down_s, end_s = trace.starts_s
    full_s = seconds_until(trace, pct >= 100 - off_pct, up_s, down_s)
    back_s = seconds_until(trace, pct <= off_pct, down_s, end_s)
    held_pct = outside(pct[trace.stage(1, FULL_S)], 100, 100)
    return [
        Criterion(
            "Starts to move after", seconds_to_move(trace, pct, 1, 1), "s", mark, None, REACTS_S
        ),
        Criterion("Full power after", full_s, "s", mark, at_most=FULL_S),
        Criterion("Then off by", held_pct, "% C", mark, at_most=off_pct),
        Criterion("Back at zero after", back_s, "s", mark, at_most=FULL_S),
    ]


def _band(product: ProductUnderTest, trace: Trace) -> list[Criterion]:
    each_second = np.unique(np.floor(trace.t_s + 1e-6), return_index=True)[1]
    set_kw, output_kw = trace.applied_kw[each_second], trace.response_kw[each_second]
    counted = (
        AcceptanceBand(product.capacity_kw).judge(set_kw, output_kw).counted
        & ~spent(trace)[each_second]
    )
    return [Criterion("Time out of the band", counted.sum(), "s", Mark.SECOND_HAND, at_most=0)]
