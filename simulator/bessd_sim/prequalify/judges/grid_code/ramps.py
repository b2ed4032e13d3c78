"""The ramps of a dispatch, after an event and after an outage; and a party's limits."""

import math
from functools import partial

from bessd_sim.prequalify.judges.agreement import AgreedRamps, Agreement
from bessd_sim.prequalify.judges.criteria import Criterion, Test
from bessd_sim.prequalify.judges.grid_code.bands import (
    HOLD_S,
    PowerMove,
    late_s,
    lfsm_hz,
    paired_test,
    power_test,
    within,
)
from bessd_sim.prequalify.judges.grid_code.script import Stimulus, hold, script
from bessd_sim.prequalify.judges.signals import DOWN, UP, Trace

MOVE_PCT = 20.0
LIMITS_PCT = 100, 60, 30, 0, 30
BEYOND_LIMIT_PCT = 0.5
ABOVE_RATED_PCT = 105.0  # so that the limit of 100 % acts too, if the plant can give more
AFTER_EVENT_MOVE_S = 60.0
OUTAGE_S, RESUMES_S = 5.0, 6.0
SERVICE_HZ = 0.5  # enough for the full response of every product


def ramp_tests(agreed: Agreement) -> list[Test]:
    ramps = agreed.ramps
    if ramps == AgreedRamps():
        return []
    way = agreed.main_way
    return [
        *([_dispatch(agreed, way)] if ramps.dispatch < math.inf else []),
        *(_after_event(agreed, way) if ramps.after_event < math.inf and agreed.lfsm else []),
        *([_restart(agreed, way)] if ramps.restart < math.inf else []),
        *(_with_service(agreed, kind) for kind in agreed.services),
    ]


def limit_tests(agreed: Agreement) -> list[Test]:
    return [_limits(agreed, way) for way in (UP, DOWN) if agreed.reach_kw[way]]


def _baseline_rate(agreed: Agreement) -> float:
    return min(agreed.ramps.dispatch, agreed.site_kw_per_s)


def _dispatch(agreed: Agreement, way: int) -> Test:
    rate = _baseline_rate(agreed)
    out_kw, back_kw = agreed.level_kw(way, MOVE_PCT), agreed.level_kw(-way, MOVE_PCT)
    run = script(
        "dispatch",
        Stimulus(agreed.nominal_hz),
        hold(abs(out_kw) / rate + HOLD_S, dispatch_kw=out_kw),
        hold(abs(back_kw - out_kw) / rate + HOLD_S, dispatch_kw=back_kw),
        hold(HOLD_S, paused=True),
    )
    moves = PowerMove(1, out_kw, rate, rate), PowerMove(2, back_kw, rate, rate), PowerMove(3, 0.0)
    return power_test(agreed, run, "two dispatches are ramped, and a pause is not", lambda _: moves)


def _after_event(agreed: Agreement, way: int) -> list[Test]:
    """One move at the start of that time, one at its end, and one just after it."""
    usual, gap_s, window_s = _baseline_rate(agreed), 2 * late_s(agreed), agreed.after_event_s
    slow = min(agreed.ramps.after_event, usual)
    move_s = min(AFTER_EVENT_MOVE_S, (window_s - 3 * gap_s) / 2)
    if move_s <= 0:
        return []
    to_kw = agreed.level_kw(way, min(agreed.pct(slow * move_s), MOVE_PCT))
    run = script(
        "after-event",
        Stimulus(agreed.nominal_hz),
        hold(HOLD_S, frequency_hz=lfsm_hz(agreed, next(iter(agreed.lfsm)), MOVE_PCT / 2)),
        hold(gap_s, frequency_hz=agreed.nominal_hz),
        hold(window_s - 2 * gap_s - move_s, dispatch_kw=to_kw),
        hold(move_s + 2 * gap_s, dispatch_kw=0.0),
        hold(abs(to_kw) / usual + HOLD_S, dispatch_kw=to_kw),
    )
    moves = (
        PowerMove(3, to_kw, slow, slow),
        PowerMove(4, 0.0, slow, slow),
        PowerMove(5, to_kw, usual, usual),
    )
    about = f"dispatches are slower for {window_s:g} s after a frequency event"
    return [power_test(agreed, run, about, lambda _: moves)]


def _restart(agreed: Agreement, way: int) -> Test:
    level_kw, fastest = agreed.level_kw(way, MOVE_PCT), agreed.ramps.restart
    slowest = min(fastest, _baseline_rate(agreed))
    run = script(
        "restart",
        Stimulus(agreed.nominal_hz, dispatch_kw=level_kw),
        hold(OUTAGE_S, outage=True),
        hold(RESUMES_S + abs(level_kw) / slowest + HOLD_S, outage=False),
    )
    moves = (
        PowerMove(1, 0.0, wait_s=agreed.period_s),
        PowerMove(2, level_kw, fastest, slowest, RESUMES_S),
    )
    about = f"every BMS is silent for {OUTAGE_S:g} s: the return is ramped, and the stop is not"
    return power_test(agreed, run, about, lambda _: moves)


def _with_service(agreed: Agreement, kind: str) -> Test:
    if kind == "afrr":
        changes = [hold(HOLD_S, afrr_kw=way * agreed.services[kind]) for way in (UP, DOWN)]
    else:
        levels_hz = (agreed.nominal_hz - way * SERVICE_HZ for way in (UP, 0, DOWN))
        changes = [hold(HOLD_S, frequency_hz=hz) for hz in levels_hz]
    run = script(f"with-{kind}", Stimulus(agreed.nominal_hz), *changes, service=kind)
    return paired_test(agreed, run, "ramp_pct_per_s", f"no ramp slows {kind}", adds_lfsm=False)


def _limits(agreed: Agreement, way: int) -> Test:
    name = "export" if way == UP else "import"
    asked_kw = agreed.level_kw(way, ABOVE_RATED_PCT)
    limits_kw = [pct / 100 * agreed.rated_kw for pct in LIMITS_PCT]
    tighter, looser = agreed.ramps.limit, min(agreed.ramps.limit, _baseline_rate(agreed))

    def moves(start_kw: float) -> list[PowerMove]:
        found = [PowerMove(0, start_kw)]
        for stage, limit_kw in enumerate(limits_kw, 1):
            to_kw = way * min(limit_kw, abs(start_kw))
            slowest = looser if abs(to_kw) > abs(found[-1].to_kw) else tighter
            found.append(PowerMove(stage, to_kw, tighter, slowest))
        return [*found[1:], PowerMove(len(found), 0.0)]

    changes, from_kw = [], asked_kw
    for limit_kw, move in zip(limits_kw, moves(asked_kw), strict=False):
        seconds = abs(move.to_kw - from_kw) / move.slowest + 2 * HOLD_S
        changes.append(hold(seconds, math.inf, **{f"{name}_limit_kw": limit_kw}))
        from_kw = move.to_kw
    first = Stimulus(agreed.nominal_hz, dispatch_kw=asked_kw)
    run = script(name, first, *changes, hold(HOLD_S, paused=True))
    listed = ", ".join(map(str, LIMITS_PCT))
    about = f"limits of {listed} % on a dispatch of {agreed.pct(asked_kw):.0f} %, and then a pause"
    kept = partial(_kept, agreed, way, limits_kw)
    return power_test(agreed, run, about, moves, kept, lambda p: [p, p - way * agreed.margin_kw])


def _kept(agreed: Agreement, way: int, limits_kw: list[float], trace: Trace) -> list[Criterion]:
    """No limit makes the battery cover what the site draws at rest."""
    at_rest_kw = -way * (agreed.idle_kw or 0.0)
    beyond_kw = max(
        float((way * trace.p_kw[trace.stage(stage, -HOLD_S)]).max()) - max(limit_kw, at_rest_kw)
        for stage, limit_kw in enumerate(limits_kw, 1)
    )
    return [within(agreed, "Settled beyond the limit by", max(beyond_kw, 0), BEYOND_LIMIT_PCT)]
