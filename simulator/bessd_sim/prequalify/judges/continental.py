"""Continental FCR, after TenneT's FCR Manual for BSPs, V3.10."""

import math
from functools import partial

import numpy as np

from bessd.analysis.reader import Recording
from bessd_sim.prequalify.judges import ratings
from bessd_sim.prequalify.judges.criteria import (
    Criterion,
    Judge,
    Mark,
    ProductUnderTest,
    Test,
    corridor,
    outside,
    running_mean,
    seconds_to_move,
    worst_of,
)
from bessd_sim.prequalify.judges.signals import (
    DOWN,
    UP,
    Flags,
    Floats,
    Run,
    SignalStep,
    Trace,
    Until,
    off,
)

NOMINAL_HZ = 50.0
START_S, HALF_S, FULL_S = 2.0, 15.0, 30.0
HOLD_S = 900.0
SETTLE_S = 60.0
TOLERANCE_PCT = 5.0  # stated for the in-service check, assumed for the rest
IN_SERVICE_S = 4 * 3600.0
RESERVE_FADE_S = 300.0
ALERTS = ((0.05, 900.0), (0.1, 300.0), (0.2, 0.0))  # this far off, in Hz, for this long

# Deviations in mHz. Tests d and e use 22.5 minutes of charge, and reserve mode starts at 5.
STEPS = {
    "a": ((200,), None),
    "b": ((-200,), None),
    "c": ((100, -100), None),
    "d": ((99.99, 200), (DOWN, 30.0)),
    "e": ((-99.99, -200), (UP, 30.0)),
}


def curve_pct(frequency_hz: Floats) -> Floats:
    off_hz = np.round(frequency_hz - NOMINAL_HZ, 9)
    return np.where(abs(off_hz) <= 0.01, 0.0, np.clip(-500 * off_hz, -100, 100))


def tests(product: ProductUnderTest) -> list[Test]:
    def target_kw(trace: Trace) -> Floats:
        return curve_pct(trace.frequency_hz) * product.capacity_kw / 100

    def test(run: Run, about: str, judge: Judge) -> Test:
        return Test(run.name, about, (run,), partial(judge, product), target_kw)

    rest = SignalStep(NOMINAL_HZ, SETTLE_S)
    steps = [
        test(
            Run(
                name, (rest, *(_held(product, mhz) for mhz in levels), rest), begin_with=begin_with
            ),
            f"steps to {', '.join(f'{mhz:+g}' for mhz in levels)} mHz, held 15 min",
            judge_steps,
        )
        for name, (levels, begin_with) in STEPS.items()
    ]
    ramps = tuple(
        SignalStep(hz, seconds + SETTLE_S, 0.2 / 120)
        for hz, seconds in ((50.2, 120), (49.8, 240), (NOMINAL_HZ, 120))
    )
    extremes = tuple(SignalStep(hz, 2 * SETTLE_S, 0.1) for hz in (47.5, 51.5, NOMINAL_HZ))
    found = [
        ratings.test(product, ratings.each_way(1.25), ratings.each_way(15), Mark.PRIMARY),
        *steps,
        test(Run("f", (rest, *ramps)), "ramps to +200, -200 and 0 mHz", judge_ramps),
        test(Run("range", (rest, *extremes)), "47.5 and 51.5 Hz", judge_ramps),
    ]
    if product.recording:
        about = f"{product.recording.duration_s / 3600:.1f} h of recorded frequency"
        found.append(test(Run("g", (_recorded(product.recording),)), about, judge_in_service))
    return found


def _held(product: ProductUnderTest, mhz: float) -> SignalStep:
    target_kw, near_kw = -mhz / 200 * product.capacity_kw, TOLERANCE_PCT / 100 * product.capacity_kw
    reached = Until(
        lambda s: abs(s.p_kw - s.baseline_kw - target_kw) <= near_kw, HOLD_S, FULL_S + HOLD_S
    )
    return SignalStep(off(NOMINAL_HZ, mhz / 1000), HOLD_S, until=reached)


def _recorded(recording: Recording) -> SignalStep:
    def level(t_s: float) -> float:
        return float(np.interp(t_s, recording.t_s, recording.frequency_hz))

    return SignalStep(level, recording.duration_s)


def _response_range_pct(product: ProductUnderTest, trace: Trace) -> tuple[Floats, Floats]:
    """An alert ends the baseline at once, and the plant has its 30 s to follow that too."""
    low_kw, high_kw = corridor(trace.baseline_kw, FULL_S, trace.period_s)
    return product.pct(trace.p_kw - high_kw), product.pct(trace.p_kw - low_kw)


def judge_steps(product: ProductUnderTest, trace: Trace) -> list[Criterion]:
    response, target = product.pct(trace.response_kw), curve_pct(trace.frequency_hz)
    extremes = np.array(_response_range_pct(product, trace))

    def step(index: int) -> list[Criterion]:
        span, start_s = trace.stage(index), trace.starts_s[index]
        before, after = target[trace.stage(index - 1)][-1], target[span][-1]
        sign, change = np.sign(after - before), abs(after - before)
        into_s, made = trace.t_s[span] - start_s, sign * (extremes[:, span] - before)
        short = change * np.clip(into_s / FULL_S, 0, 1) - made.max(0)
        moved_s = seconds_to_move(trace, response, index, sign)
        return [
            Criterion("Starts to move after", moved_s, "s", Mark.PRIMARY, at_most=START_S),
            _within("Short of half the change at 15 s", np.interp(HALF_S, into_s, short)),
            _within(
                "Short of the line to all of it at 30 s",
                short[(into_s >= HALF_S) & (into_s <= FULL_S)].max(),
            ),
            _within("Short of the target while held", short[into_s >= FULL_S].max()),
            _within("Overshoot", (made.min(0) - change).max()),
        ]

    # The steps must be delivered in full, and reserve mode is how a battery that runs low declines.
    reserve_s = trace.reserve.sum() * trace.period_s
    limit = product.lasts_min[UP if target[trace.reserve.argmax()] > 0 else DOWN].limit
    return [
        Criterion("Time in reserve mode", reserve_s, "s", Mark.ASSUMED, at_most=0, limit=limit),
        *worst_of(map(step, range(1, len(trace.starts_s) - 1))),
    ]


def judge_ramps(product: ProductUnderTest, trace: Trace) -> list[Criterion]:
    low, high = corridor(curve_pct(trace.frequency_hz), FULL_S, trace.period_s)
    least, most = _response_range_pct(product, trace)
    strayed = outside(np.clip(low, least, most), low, high)
    return [_within("Off the curve, allowing 30 s of delay", strayed)]


def _within(what: str, measured_pct: float) -> Criterion:
    return Criterion(what, measured_pct, "% C", Mark.ASSUMED, at_most=TOLERANCE_PCT)


def judge_in_service(product: ProductUnderTest, trace: Trace) -> list[Criterion]:
    """Each quarter of an hour by itself, leaving out reserve mode and the recording's gaps."""
    period_s, lost = trace.period_s, np.isnan(trace.frequency_hz)
    response, target = product.pct(trace.response_kw), np.nan_to_num(curve_pct(trace.frequency_hz))
    low, high = corridor(target, FULL_S, period_s)
    under = np.where(target > 0, low - response, response - high) * (target != 0) > TOLERANCE_PCT
    excused = (running_mean(trace.reserve, RESERVE_FADE_S, period_s) > 0) | (
        running_mean(lost.astype(np.float64), FULL_S, period_s) > 0
    )
    under_pct, slopes = [], []
    size = round(HOLD_S / period_s)
    for first in range(0, len(target), size):
        judged = first + np.flatnonzero(~excused[first : first + size])
        if len(judged) * period_s < SETTLE_S:
            continue
        under_pct.append(100 * under[judged].mean())
        asked = target[judged]
        if np.sqrt(np.mean(asked**2)) >= 1:  # inside the dead-band there is no slope to fit
            slopes.append(float(asked @ response[judged] / (asked @ asked)))
    # Reserve mode excuses a plant, so it may not be declared at will.
    entered = np.diff(trace.reserve, prepend=0) > 0
    near_alert = running_mean(_in_alert(trace).astype(np.float64), START_S, period_s) > 0
    mark = Mark.ASSUMED
    return [
        Criterion(
            "Under-delivery in the worst 15 min",
            max(under_pct, default=math.nan),
            "% of the time",
            mark,
            at_most=4.99,
        ),
        Criterion("Lowest slope", 100 * min(slopes, default=math.nan), "%", mark, at_least=90),
        Criterion("Highest slope", 100 * max(slopes, default=math.nan), "%", mark, at_most=130),
        Criterion(
            "Reserve mode begun with no alert",
            (entered & ~near_alert).sum(),
            "times",
            Mark.PRIMARY,
            at_most=0,
        ),
    ]


def _in_alert(trace: Trace) -> Flags:
    """An alert lasts only while a level has been passed for its time, give or take a second."""
    off_hz, t_s = np.round(abs(trace.frequency_hz - NOMINAL_HZ), 9), trace.t_s

    def last_s(when: Flags) -> Floats:
        return np.maximum.accumulate(np.where(when, t_s, -trace.period_s))

    raised = np.zeros(len(t_s), bool)
    for level_hz, for_s in ALERTS:
        raised |= (off_hz >= level_hz) & (t_s - last_s(off_hz < level_hz) >= for_s - 1)
    return raised
