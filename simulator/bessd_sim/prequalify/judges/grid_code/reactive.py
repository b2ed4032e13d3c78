"""The reactive modes: the law of each, every change between two, and their priority over P."""

import math
from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import Any

import numpy as np
from scipy.signal import lfilter

from bessd_sim.prequalify.judges.agreement import FIXED, AgreedModes, Agreement
from bessd_sim.prequalify.judges.criteria import (
    Band,
    Criterion,
    Mark,
    Test,
    outside,
    seconds_until,
    worst_of,
)
from bessd_sim.prequalify.judges.grid_code.bands import (
    HOLD_S,
    SETTLED_PCT,
    band_around,
    late_s,
    settled_off,
    within,
)
from bessd_sim.prequalify.judges.grid_code.script import Script, Stimulus, hold, script
from bessd_sim.prequalify.judges.signals import Floats, Trace

POWER_PCT = 75.0
MOST_PCT = 33.0  # the tests ask for no more Q, where they have the choice
VOLTAGES_PU = [
    1 + sign * by for by in (0.001, 0.002, 0.005, 0.01, 0.02, 0.03, 0.05) for sign in (1, -1)
]
NEAR_PU = 0.04  # with every mode's Q, the converters are to stay within their voltages
STEP_PCT = 1.0  # in one cycle, beyond what the filter gives
TIMED_PCT = 10.0  # a smaller change is not timed
TIMING = 0.2  # of the response time
SETTLES = 2.5  # times the response time, which leaves 0.3 % of a change


def tests(agreed: Agreement) -> list[Test]:
    if not (modes := agreed.reactive):
        return []
    first = _operating_point(agreed, modes)
    numbers = [FIXED, *modes.entries]
    settle_s = SETTLES * modes.response_s + HOLD_S
    changes = [hold(settle_s, q_mode=mode) for mode in _every_change(len(numbers))]
    about = f"all {len(changes)} changes between two modes, at {first.voltage_pu:g} pu"
    found = [_test(agreed, modes, script("changes", first, *changes), about)] if changes else []
    found += [_law(agreed, modes, mode, first, settle_s) for mode in numbers]
    most_kvar = _most_kvar(agreed, modes)
    full = Stimulus(agreed.nominal_hz, 1.0, agreed.rating_kva, 0.0, q_mode=FIXED)
    both_ways = (hold(settle_s, dispatch_kvar=q_kvar) for q_kvar in (most_kvar, 0.0, -most_kvar))
    about = "Q is delivered while the dispatch asks for the whole rating"
    return [*found, _test(agreed, modes, script("priority", full, *both_ways), about)]


def law_kvar(agreed: Agreement, entry: Mapping[str, Any], p_kw: Floats, v_pu: Floats) -> Floats:
    base_kva = entry.get("base_kva") or agreed.rating_kva
    if entry["kind"] == "power_factor":
        sign = 1 if entry["direction"] == "inject" else -1
        size_kw = p_kw if entry["when_charging"] == "opposite" else abs(p_kw)
        return sign * math.tan(math.acos(entry["cos_phi"])) * size_kw
    if entry["kind"] == "voltage_droop":
        low_by_v = (1 - v_pu) * agreed.nominal_v
        return np.where(abs(low_by_v) > entry["deadband_v"], entry["kvar_per_v"] * low_by_v, 0.0)
    level = p_kw / base_kva if entry["kind"] == "q_of_p" else v_pu
    return np.asarray(base_kva * np.interp(level, *np.transpose(entry["curve"])))


def follows_voltage(entry: Mapping[str, Any]) -> bool:
    return entry["kind"] not in ("power_factor", "q_of_p")


def _most_kvar(agreed: Agreement, modes: AgreedModes) -> float:
    return min(modes.most_kvar, MOST_PCT / 100 * agreed.rated_kw)


def _operating_point(agreed: Agreement, modes: AgreedModes) -> Stimulus:
    """One at which the modes ask for different Q and none for zero, so that each change shows."""
    p_kw, most_kvar = agreed.level_kw(agreed.main_way, POWER_PCT), _most_kvar(agreed, modes)

    def merit(point: tuple[float, float]) -> tuple[bool, list[float]]:
        at = np.array(p_kw), np.array(point[0])
        asked = [float(law_kvar(agreed, entry, *at)) for entry in modes.entries.values()]
        gaps = sorted(abs(a - b) for a, b in combinations([0.0, point[1], *asked], 2))
        return max(map(abs, asked), default=0) <= most_kvar, gaps

    near_pu = (pu for pu in VOLTAGES_PU if abs(pu - 1) < NEAR_PU)
    points = [(pu, share * most_kvar) for pu in near_pu for share in (0.6, -0.6, 0.3, -0.3)]
    voltage_pu, q_kvar = max(points, key=merit)
    return Stimulus(agreed.nominal_hz, voltage_pu, p_kw, q_kvar, q_mode=FIXED)


def _every_change(count: int) -> Iterator[int]:
    """A round from `FIXED`, in which each mode follows each other once."""
    for mode in range(1, count):
        yield mode
        for later in range(mode + 1, count):
            yield from (later, mode)
        yield FIXED


def _law(agreed: Agreement, modes: AgreedModes, mode: int, at: Stimulus, settle_s: float) -> Test:
    first = at._replace(voltage_pu=1.0, q_mode=mode)
    if mode == FIXED:
        about = "steps of the Q set-point"
        changes = [hold(settle_s, dispatch_kvar=share * at.dispatch_kvar) for share in (-1, 0)]
    elif follows_voltage(entry := modes.entries[mode]):
        about = "steps of the voltage"
        # A step in the voltage would take a unit at full power beyond its curve.
        first = first._replace(dispatch_kw=at.dispatch_kw / 3)
        levels_pu = np.array(VOLTAGES_PU)
        asked_kvar = abs(law_kvar(agreed, entry, np.zeros_like(levels_pu), levels_pu))
        far = abs(1 - levels_pu[asked_kvar <= _most_kvar(agreed, modes)]).max(initial=0.001)
        changes = [hold(settle_s, voltage_pu=round(1 + by * far, 4)) for by in (0.5, 1, 0, -1)]
    else:
        about = "a dispatch from one direction to the other"
        to_kw = agreed.level_kw(-agreed.main_way, POWER_PCT / 2)
        ramp_s = abs(to_kw - at.dispatch_kw) / min(agreed.ramps.dispatch, agreed.site_kw_per_s)
        changes = [hold(ramp_s + settle_s, dispatch_kw=to_kw)]
    run = script(f"mode-{mode}", first, *changes)
    return _test(agreed, modes, run, f"{modes.name(mode)}, through {about}")


def _test(agreed: Agreement, modes: AgreedModes, run: Script, about: str) -> Test:
    def asked_kvar(trace: Trace) -> Floats:
        asked, chosen = run.column(trace, "dispatch_kvar"), run.column(trace, "q_mode")
        for mode, entry in modes.entries.items():
            law = law_kvar(agreed, entry, trace.p_kw, trace.voltage_pu)
            asked = np.where(chosen == mode, law, asked)
        return np.clip(asked, -modes.most_kvar, modes.most_kvar)

    def filtered_kvar(trace: Trace) -> Floats:
        return _lagged(asked_kvar(trace), modes.response_s, trace.period_s)

    def band(trace: Trace) -> Band:
        return band_around(trace, late_s(agreed), filtered_kvar(trace))

    def judge(trace: Trace) -> list[Criterion]:
        step_kvar, due_kvar = (abs(np.diff(q)).max() for q in (trace.q_kvar, filtered_kvar(trace)))
        off_kvar = settled_off(trace, trace.q_kvar, asked := asked_kvar(trace), asked)
        return [
            within(agreed, "Settled Q off the mode's law", off_kvar, SETTLED_PCT),
            within(agreed, "Q outside the band", outside(trace.q_kvar, *band(trace))),
            within(agreed, "Step beyond the filter's", max(step_kvar - due_kvar, 0), STEP_PCT),
            *worst_of(_timings(agreed, modes, run, trace, filtered_kvar(trace))),
        ]

    return Test(run.name, about, (run,), judge, bands=lambda trace: {"q_kvar": band(trace)})


def _timings(
    agreed: Agreement, modes: AgreedModes, run: Script, trace: Trace, due_kvar: Floats
) -> Iterator[list[Criterion]]:
    """Against the filter's own time, which a weak grid shortens."""

    def seconds_to_90(q_kvar: Floats, stage: int) -> float:
        from_kvar, to_kvar = q_kvar[trace.stage(stage)][[0, -1]]
        near = abs(q_kvar - to_kvar) <= 0.1 * abs(to_kvar - from_kvar)
        return seconds_until(trace, near, *trace.starts_s[stage : stage + 2])

    off_s = TIMING * modes.response_s
    bounds = round(-off_s - trace.period_s, 2), round(off_s + late_s(agreed), 2)
    for stage in range(1, len(trace.starts_s) - 1):
        from_kvar, to_kvar = due_kvar[trace.stage(stage)][[0, -1]]
        is_step = run.stimuli[stage].dispatch_kw == run.stimuli[stage - 1].dispatch_kw
        if is_step and agreed.pct(abs(to_kvar - from_kvar)) >= TIMED_PCT:
            late_by_s = seconds_to_90(trace.q_kvar, stage) - seconds_to_90(due_kvar, stage)
            yield [Criterion("90 % of a change is late by", late_by_s, "s", Mark.ASSUMED, *bounds)]


def _lagged(values: Floats, response_s: float, period_s: float) -> Floats:
    """First order, from rest at the first value."""
    keeps = 0.1 ** (period_s / response_s) if response_s else 0.0
    return np.asarray(values[0] + lfilter([1 - keeps], [1, -keeps], values - values[0]))
