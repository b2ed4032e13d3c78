"""LFSM-O and LFSM-U. `way` is the direction of the response."""

import math
from functools import partial

import numpy as np

from bessd_sim.prequalify.judges.agreement import Agreement
from bessd_sim.prequalify.judges.criteria import (
    MOVED_PCT,
    Criterion,
    Mark,
    Test,
    seconds_to_move,
)
from bessd_sim.prequalify.judges.grid_code.bands import (
    HOLD_S,
    PowerMove,
    late_s,
    lfsm_hz,
    lfsm_kw,
    paired_test,
    power_test,
)
from bessd_sim.prequalify.judges.grid_code.script import Stimulus, hold, script
from bessd_sim.prequalify.judges.signals import UP, Floats, Trace

STEP_PCT, DEEP_PCT = 15.0, 30.0
START_PCT = 10.0  # against the response, which so takes the plant through zero
INSIDE = 0.95  # of the way to `start_hz`
RAMP_S = 20.0
DELAY_S = 2.0  # regulation (EU) 2016/631, article 13(2)


def tests(way: int, agreed: Agreement) -> list[Test]:
    if way not in agreed.lfsm:
        return []
    nominal_hz = agreed.nominal_hz
    step_hz, deep_hz = (lfsm_hz(agreed, way, pct) for pct in (STEP_PCT, DEEP_PCT))
    inside_hz = round(nominal_hz + INSIDE * (agreed.lfsm[way].start_hz - nominal_hz), 4)
    first = Stimulus(nominal_hz, dispatch_kw=agreed.level_kw(-way, START_PCT))
    levels_hz = inside_hz, step_hz, deep_hz, step_hz, nominal_hz
    steps = script("steps", first, *(hold(HOLD_S, frequency_hz=hz) for hz in levels_hz))
    rate = abs(deep_hz - nominal_hz) / RAMP_S
    sweep = (hold(RAMP_S + HOLD_S, rate, frequency_hz=hz) for hz in (deep_hz, nominal_hz))
    return [
        power_test(
            agreed, steps, f"steps to {deep_hz:g} Hz and back", more=partial(_delays, agreed, way)
        ),
        power_test(agreed, script("ramp", first, *sweep), f"a ramp to {deep_hz:g} Hz and back"),
        _contrary_dispatch(agreed, way, first, step_hz),
        _limited(agreed, way, step_hz, deep_hz),
        *(_with_service(agreed, way, kind, step_hz) for kind in agreed.services),
    ]


def _delays(agreed: Agreement, way: int, trace: Trace) -> list[Criterion]:
    """At the first step beyond `start_hz`, unless the plant is at a limit of the site already."""
    room_kw = agreed.reach_kw[way] - way * trace.p_kw[trace.stage(1)][-1]
    if agreed.pct(min(room_kw, abs(lfsm_kw(agreed, trace.frequency_hz)).max())) < 2 * MOVED_PCT:
        return []
    set_s, power_s = (
        seconds_to_move(trace, values * agreed.pct(1), 2, way)
        for values in (trace.p_set_kw, trace.p_kw)
    )
    cycles = math.ceil(set_s / trace.period_s - 1e-6) if set_s < math.inf else set_s
    return [
        Criterion("The set-point moves after", cycles, "cycles", Mark.ASSUMED, at_most=1),
        Criterion("The power moves after", power_s, "s", Mark.PRIMARY, at_most=DELAY_S),
    ]


def _contrary_dispatch(agreed: Agreement, way: int, first: Stimulus, step_hz: float) -> Test:
    to_kw = agreed.level_kw(-way, 2 * START_PCT)
    slowest = min(agreed.ramps.dispatch, agreed.ramps.after_event, agreed.site_kw_per_s)
    takes_s = abs(to_kw - first.dispatch_kw) / slowest
    run = script(
        "contrary",
        first,
        hold(HOLD_S, frequency_hz=step_hz),
        hold(max(takes_s / 2, HOLD_S), dispatch_kw=to_kw),
        hold(takes_s + late_s(agreed) + HOLD_S, frequency_hz=agreed.nominal_hz),
    )
    about = "a dispatch against the response waits for the end of the event"
    return power_test(agreed, run, about, lambda _: [PowerMove(3, to_kw, slowest=slowest)])


def _limited(agreed: Agreement, way: int, step_hz: float, deep_hz: float) -> Test:
    """The limit on one side holds a dispatch back, and that on the other side the response."""
    held_kw, end_kw = agreed.level_kw(-way, STEP_PCT) / 2, agreed.level_kw(way, STEP_PCT)
    low_kw, high_kw = sorted((held_kw, end_kw))
    first = Stimulus(agreed.nominal_hz, dispatch_kw=agreed.level_kw(-way, DEEP_PCT))
    first = first._replace(export_limit_kw=abs(high_kw), import_limit_kw=abs(low_kw))
    changes = (hold(HOLD_S, frequency_hz=hz) for hz in (step_hz, deep_hz, step_hz))
    run = script("limited", first, *changes, start_kw=held_kw)
    side = "export" if way == UP else "import"
    about = f"the response counts from the curtailed power, and ends at the {side} limit"

    def cuts(p_kw: Floats) -> list[Floats]:
        ends_kw = abs(end_kw), abs(end_kw) - agreed.margin_kw
        return [way * np.minimum(way * p_kw, most_kw) for most_kw in ends_kw]

    return power_test(agreed, run, about, cuts=cuts)


def _with_service(agreed: Agreement, way: int, kind: str, step_hz: float) -> Test:
    first, event = Stimulus(agreed.nominal_hz), hold(HOLD_S, frequency_hz=step_hz)
    name = f"with-{kind}"
    if kind == "afrr":
        contrary = hold(HOLD_S, afrr_kw=-way * agreed.services[kind])
        run = script(name, first._replace(afrr_kw=0.0), event, contrary, service=kind)
        return power_test(agreed, run, "an aFRR set-point against the response has no effect")
    run = script(name, first, event, hold(HOLD_S, frequency_hz=agreed.nominal_hz), service=kind)
    key = "underfrequency" if way == UP else "overfrequency"
    return paired_test(agreed, run, key, f"the response adds to that of {kind}", adds_lfsm=True)
