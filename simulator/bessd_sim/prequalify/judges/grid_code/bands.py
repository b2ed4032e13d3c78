"""Where the power may be at each instant of a test, and the criteria that follow from that."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bessd_sim.prequalify.judges.agreement import Agreement
from bessd_sim.prequalify.judges.criteria import (
    Band,
    Criterion,
    Mark,
    Test,
    corridor,
    outside,
    seconds_until,
    worst_of,
)
from bessd_sim.prequalify.judges.grid_code.script import Script
from bessd_sim.prequalify.judges.signals import DOWN, SAME_TIME_S, UP, Floats, Trace

TOLERANCE_PCT = 2.0  # of the rated power
SETTLED_PCT = 1.0
START_TOLERANCE_PCT = 5.0  # the losses up to a meter count here
LATE_S = 2.0  # and one period more
HOLD_S = 10.0  # once a change is complete
GRADIENT_TOLERANCE = 0.1
MEASURABLE_S = 10.0  # a shorter ramp has no gradient worth stating
VALID_HZ = 0.09  # of nominal: the farthest that a test goes


class PowerMove(NamedTuple):
    """Of the power without LFSM, from the start of a stage. Rates are in kW/s."""

    stage: int
    to_kw: float
    fastest: float = math.inf
    slowest: float = math.inf
    wait_s: float = 0.0  # for which it may not have begun


def late_s(agreed: Agreement) -> float:
    return LATE_S + agreed.period_s


def before(trace: Trace, values: Floats) -> float:
    """The value just before the first change."""
    return float(values[trace.stage(0, -1)].mean())


def band_around(trace: Trace, delay_s: float, *courses: Floats) -> Band:
    """From the least to the greatest that any of these has been during the last `delay_s`."""
    edges = [np.add(corridor(c - c[0], delay_s, trace.period_s), c[0]) for c in courses]
    return np.min(edges, axis=(0, 1)), np.max(edges, axis=(0, 1))


def within(agreed: Agreement, what: str, off: float, pct: float = TOLERANCE_PCT) -> Criterion:
    return Criterion(what, agreed.pct(off), "% C", Mark.ASSUMED, at_most=pct)


def settled_off(trace: Trace, values: Floats, low: Floats, high: Floats) -> float:
    """The farthest from its range that the mean over the last second of a stage is."""
    ends = [trace.stage(stage, -1) for stage in range(len(trace.starts_s) - 1)]
    return outside(*(np.array([each[end].mean() for end in ends]) for each in (values, low, high)))


def started_right(agreed: Agreement, run: Script, trace: Trace) -> Criterion:
    """Or a plant that never moves would pass."""
    off_kw = abs(before(trace, trace.p_kw) - run.start_kw)
    return within(agreed, "Off the starting power", off_kw, START_TOLERANCE_PCT)


def lfsm_kw(agreed: Agreement, frequency_hz: Floats) -> Floats:
    total = np.zeros_like(frequency_hz)
    for way, (start_hz, kw_per_hz) in agreed.lfsm.items():
        total += way * kw_per_hz * np.maximum(way * (start_hz - frequency_hz), 0)
    return total


def lfsm_hz(agreed: Agreement, way: int, pct: float) -> float:
    """The frequency at which LFSM gives so many per cent."""
    start_hz, kw_per_hz = agreed.lfsm[way]
    off_hz = abs(start_hz - agreed.nominal_hz) + pct / 100 * agreed.rated_kw / kw_per_hz
    return round(agreed.nominal_hz - way * min(off_hz, VALID_HZ * agreed.nominal_hz), 4)


def power_band(agreed: Agreement, trace: Trace, *courses: Floats) -> Band:
    """The site's limits cut each course. The end of the plant's reach may."""
    margin_kw = agreed.margin_kw
    (export_kw, import_kw), start_kw = agreed.site_limits_kw, before(trace, trace.p_kw)
    reach_kw = min(-agreed.reach_kw[DOWN], start_kw), max(agreed.reach_kw[UP], start_kw)
    cut = [np.clip(c, -import_kw - margin_kw, export_kw + margin_kw) for c in courses]
    low, high = band_around(trace, late_s(agreed), *cut, *(np.clip(c, *reach_kw) for c in cut))
    at_rest = (low <= 0) & (high >= 0)
    return np.where(at_rest, np.minimum(low, -(agreed.idle_kw or 0)), low), high


def courses_of(trace: Trace, moves: Sequence[PowerMove]) -> tuple[Floats, Floats]:
    """The earliest and the latest. Each move is complete before the next begins."""
    from_kw = before(trace, trace.p_kw)
    early, late = np.full((2, len(trace.p_kw)), from_kw)
    for stage, to_kw, fastest, slowest, wait_s in moves:
        for course, rate, delay_s in ((early, fastest, 0.0), (late, slowest, wait_s)):
            into_s = trace.t_s - trace.starts_s[stage] - delay_s
            most_kw = rate * into_s[begun := into_s > SAME_TIME_S]
            course[begun] = from_kw + np.clip(to_kw - from_kw, -most_kw, most_kw)
        from_kw = to_kw
    return early, late


def gradients(agreed: Agreement, trace: Trace, moves: Sequence[PowerMove]) -> list[Criterion]:
    """Of each slow move, between 20 and 80 % of its way."""
    found, from_kw = [], before(trace, trace.p_kw)
    for stage, to_kw, fastest, slowest, _ in moves:
        if (way_kw := abs(to_kw - from_kw)) / fastest >= MEASURABLE_S:
            done = (trace.p_kw - from_kw) / (to_kw - from_kw)
            span_s = trace.starts_s[stage : stage + 2]
            first_s, last_s = (seconds_until(trace, done >= part, *span_s) for part in (0.2, 0.8))
            rate = 0.6 * way_kw / max(last_s - first_s, trace.period_s)
            least, most = (1 - GRADIENT_TOLERANCE) * slowest, (1 + GRADIENT_TOLERANCE) * fastest
            rate, least, most = (round(60 * agreed.pct(each), 2) for each in (rate, least, most))
            what = f"Gradient to {round(agreed.pct(to_kw))} %"
            found.append([Criterion(what, rate, "% C/min", Mark.ASSUMED, least, most)])
        from_kw = to_kw
    return worst_of(found)


def power_test(
    agreed: Agreement,
    run: Script,
    about: str,
    moves: Callable[[float], Sequence[PowerMove]] = lambda start_kw: (),
    more: Callable[[Trace], list[Criterion]] = lambda trace: [],
    cuts: Callable[[Floats], Sequence[Floats]] = lambda course: [course],
) -> Test:
    """P is to make these moves, with LFSM's response on top. A limit may make `cuts` of that."""

    def band(trace: Trace) -> Band:
        response_kw = lfsm_kw(agreed, trace.frequency_hz)
        courses = courses_of(trace, moves(before(trace, trace.p_kw)))
        return power_band(agreed, trace, *(cut for c in courses for cut in cuts(c + response_kw)))

    def judge(trace: Trace) -> list[Criterion]:
        bounded = trace.p_kw, *band(trace)
        return [
            started_right(agreed, run, trace),
            within(agreed, "P outside the band", outside(*bounded)),
            within(agreed, "Settled P off by", settled_off(trace, *bounded), SETTLED_PCT),
            *gradients(agreed, trace, moves(before(trace, trace.p_kw))),
            *more(trace),
        ]

    return Test(run.name, about, (run,), judge, bands=lambda trace: {"p_kw": band(trace)})


def paired_test(agreed: Agreement, run: Script, key: str, about: str, adds_lfsm: bool) -> Test:
    """A service is to respond as it does on the same plant without this key of the grid code."""

    def band(alone: Trace, trace: Trace) -> Band:
        added_kw = lfsm_kw(agreed, trace.frequency_hz) if adds_lfsm else 0.0
        return power_band(agreed, trace, alone.p_kw + added_kw)

    def judge(alone: Trace, trace: Trace) -> list[Criterion]:
        return [within(agreed, "P outside the band", outside(trace.p_kw, *band(alone, trace)))]

    first = replace(run, name=f"{run.name}-alone", without=key)
    return Test(run.name, about, (first, run), judge, bands=lambda *both: {"p_kw": band(*both)})
