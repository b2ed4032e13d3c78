"""Voltage ride-through. The converters act by themselves, so the set-points are what is judged."""

import math
from typing import Any

import numpy as np

from bessd_sim.prequalify.judges.agreement import FIXED, Agreement
from bessd_sim.prequalify.judges.criteria import Band, Criterion, Mark, Test, outside
from bessd_sim.prequalify.judges.grid_code.bands import (
    HOLD_S,
    TOLERANCE_PCT,
    band_around,
    before,
    late_s,
    lfsm_hz,
    lfsm_kw,
    started_right,
    within,
)
from bessd_sim.prequalify.judges.grid_code.reactive import follows_voltage
from bessd_sim.prequalify.judges.grid_code.script import LEAD_S, Script, Stimulus, hold, script
from bessd_sim.prequalify.judges.signals import DOWN, UP, Trace

DEEP_PU, DEEP_S = 0.3, 0.15
LONG_PU, LONG_S = 0.7, 2.0
SWELL_S = 0.5
CLEARLY_PU = 0.05  # beyond the band
POWER_PCT, Q_PCT, LFSM_PCT = 80.0, 10.0, 15.0
AHEAD = 0.3  # of a period: a fault begins between two cycles, and the next one sees it


def tests(agreed: Agreement) -> list[Test]:
    if not (band := agreed.ride_through):
        return []
    long_pu = round(min(LONG_PU, band.below_pu - CLEARLY_PU), 4)
    long_s, deep_s, swell_s = (min(s, 0.9 * band.longest_s) for s in (LONG_S, DEEP_S, SWELL_S))
    modes = agreed.reactive.entries if agreed.reactive else {}
    mode = next((mode for mode, entry in modes.items() if follows_voltage(entry)), FIXED)
    ahead_s = AHEAD * min(agreed.period_s, deep_s)
    lead_s = math.ceil(LEAD_S / agreed.period_s) * agreed.period_s - ahead_s

    def test(name: str, way: int, pu: float, seconds: float, also: str = "", **then: Any) -> Test:
        """`then` happens a third of the way through."""
        first = Stimulus(agreed.nominal_hz, dispatch_kw=agreed.level_kw(way, POWER_PCT))
        if mode == FIXED:
            first = first._replace(dispatch_kvar=Q_PCT / 100 * agreed.rated_kw)
        run = script(
            name,
            first._replace(q_mode=mode) if agreed.reactive else first,
            hold(seconds / 3, voltage_pu=pu),
            hold(seconds * 2 / 3, **then),
            hold(HOLD_S, voltage_pu=1.0),
            lead_s=lead_s,
        )
        about = f"{pu:g} pu for {seconds:g} s, while {'dis' * (way == UP)}charging{also}"
        return _test(agreed, run, about, judges_q=not then)

    found = [
        test("deep-dip", UP, DEEP_PU, deep_s),
        test("long-dip", UP, long_pu, long_s),
        test("long-dip-charging", DOWN, long_pu, long_s),
        test("swell", UP, round(band.above_pu + CLEARLY_PU, 4), swell_s),
        test("dip-pause", UP, long_pu, long_s, ", with a pause", paused=True),
    ]
    for way in list(agreed.lfsm)[:1]:
        hz = lfsm_hz(agreed, way, min(LFSM_PCT, agreed.pct(agreed.reach_kw[-way])))
        found.append(test("dip-lfsm", -way, long_pu, long_s, f", with {hz:g} Hz", frequency_hz=hz))
    return found


def _test(agreed: Agreement, run: Script, about: str, judges_q: bool) -> Test:
    def bands(trace: Trace) -> dict[str, Band]:
        p_kw = before(trace, trace.p_set_kw) + lfsm_kw(agreed, trace.frequency_hz)
        found = {"p_set_kw": np.where(run.column(trace, "paused"), 0.0, p_kw)}
        if judges_q:
            found["q_set_kvar"] = np.full_like(p_kw, before(trace, trace.q_set_kvar))
        return {name: band_around(trace, trace.period_s, due) for name, due in found.items()}

    def judge(trace: Trace) -> list[Criterion]:
        off = {name: outside(getattr(trace, name), *band) for name, band in bands(trace).items()}
        after = trace.stage(3)
        away = agreed.pct(1) * abs(trace.p_kw[after] - trace.p_kw[-1]) > TOLERANCE_PCT
        back_s = trace.t_s[after][away].max(initial=trace.starts_s[3]) - trace.starts_s[3]
        back_s += trace.period_s * away.any()
        faults = int(np.count_nonzero(trace.faults > trace.faults[0]))
        return [
            started_right(agreed, run, trace),
            *(within(agreed, f"{n[0].upper()} set-point outside the band", off[n]) for n in off),
            Criterion("P is back after", back_s, "s", Mark.ASSUMED, at_most=late_s(agreed)),
            Criterion("A fault is raised in", faults, "cycles", Mark.ASSUMED, at_most=0),
        ]

    return Test(run.name, about, (run,), judge, bands=bands)
