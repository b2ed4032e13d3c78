"""bessd on a weak bus in ANDES: a generator trips, a fault is cleared, and a line opens."""

import dataclasses
import json
import math
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import bessd
from benchmarks.result import Result
from evidence.ieee14 import (
    NOMINAL_HZ,
    NOMINAL_V,
    PERIOD_S,
    RATING_KVA,
    Control,
    Event,
    by_bessd,
    simulate,
    site,
)
from evidence.plots import BLUE, GREY, ORANGE, RED, new_figure, save_figure

TRIP_S, FAULT_S, CLEARED_S, OPENS_S = 1.05, 9.03, 9.18, 6.05  # between bessd's cycles
TRIP: Event = ("Toggle", {"model": "SynGen", "dev": "GENROU_2", "t": TRIP_S})  # 40 MW
FAULT: Event = ("Fault", {"bus": 9, "tf": FAULT_S, "tc": CLEARED_S, "xf": 0.05})
LINE_OPENS: Event = ("Toggle", {"model": "Line", "dev": "Line_13", "t": OPENS_S})  # buses 9 to 14

FULL_POWER_HZ, STEEP_HZ = 0.5, 0.2
CURVE_PU, CURVE_SHARE = (0.96, 1.04), (0.33, -0.33)
RIDE_THROUGH = {"ride_through": {"below_pu": 0.8, "above_pu": 1.2, "longest_s": 3}}
SETTLED_PCT = 1.0  # of the rating, from peak to peak in the last two seconds of a run


def droop(full_power_hz: float, response_time_s: float) -> dict[str, object]:
    return {
        "kind": "frequency_curve",
        "capacity_kw": RATING_KVA,
        "curve": [[NOMINAL_HZ - full_power_hz, 1], [NOMINAL_HZ + full_power_hz, -1]],
        "response_time_s": response_time_s,
    }


def q_of_u(response_time_s: float) -> dict[str, object]:
    curve = list(zip(CURVE_PU, CURVE_SHARE, strict=True))
    return {"kind": "voltage_curve", "curve": curve, "response_time_s": response_time_s}


def curve_kvar(v_pu: float) -> float:
    return RATING_KVA * float(np.interp(v_pu, CURVE_PU, CURVE_SHARE))


def plain_curve(inputs: bessd.Inputs) -> tuple[float, float, str]:
    """The same curve without bessd: no lag and no damper."""
    return 0.0, curve_kvar(inputs.voltage_v / NOMINAL_V), ""


def filtered(control: Control, filter_s: float) -> Control:
    """Behind a meter that filters its frequency with this time constant."""
    hz = NOMINAL_HZ

    def behind_the_meter(inputs: bessd.Inputs) -> tuple[float, float, str]:
        nonlocal hz
        hz += (inputs.frequency_hz - hz) * -math.expm1(-PERIOD_S / filter_s)
        return control(dataclasses.replace(inputs, frequency_hz=hz))

    return behind_the_meter


def advice_s(services: list[dict[str, object]], ratio: float) -> tuple[float, float]:
    """The filter's time constant and the response time, of which `bessd check` asks for one."""
    grid = {"nominal_frequency_hz": NOMINAL_HZ, "short_circuit_ratio": round(float(ratio), 1)}
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "site.yaml")).write_text(json.dumps(site(services) | {"grid": grid}))
        command = [sys.executable, "-m", "bessd", "check", "-c", str(path)]
        done = subprocess.run(command, capture_output=True, text=True, check=True)
    printed = " ".join((done.stdout + done.stderr).split())
    ((filter_s, response_s),) = re.findall(
        r"at least (\S+) s, or set response_time_s to (\S+)", printed
    )
    return float(filter_s), float(response_s)


def swing_pct(values: pd.Series) -> float:
    return float(100 * np.ptp(values.loc[values.index[-1] - 2 :]) / RATING_KVA)


def run(short: bool, images: Path) -> Iterator[Result]:
    # The change of the voltage in the first cycle of a step of Q, before the exciters answer.
    step = simulate(lambda _: (0.0, RATING_KVA / 50, ""), [], 0.3)
    ratio = step.q_kvar[0.3] / RATING_KVA / (step.v_pu[0.3] - step.v_pu[0.2])
    yield Result("short-circuit ratio at the plant's bus", ratio, "", at_most=3)
    yield from trip_and_fault(11 if short else 16, images)
    yield from weak_bus(ratio, 10 if short else 16, images)


def trip_and_fault(seconds: float, images: Path) -> Iterator[Result]:
    services, events = [droop(FULL_POWER_HZ, 0.5), q_of_u(2)], [TRIP, FAULT]
    idle = simulate(lambda _: (0.0, 0.0, ""), events, seconds)
    riding = simulate(by_bessd(services, grid_code=RIDE_THROUGH), events, seconds)
    plain = simulate(by_bessd(services), events, seconds)

    without_hz, with_hz = (rows.machines_hz.loc[:FAULT_S].min() for rows in (idle, riding))
    yield Result("nadir without the battery", without_hz, "Hz")
    yield Result("nadir with bessd", with_hz, "Hz", at_least=without_hz + 0.05)
    late = riding.loc[FAULT_S - 2 : FAULT_S]
    owed_kw = RATING_KVA * (NOMINAL_HZ - late.machines_hz.mean()) / FULL_POWER_HZ
    share_pct = 100 * late.p_kw.mean() / owed_kw
    yield Result("power, of the droop at the machines' speed", share_pct, "%", 103, 97)

    yield Result("lowest voltage in the fault", riding.v_pu.min(), "pu", at_most=0.5)
    for name, rows, is_bound in (("with", riding, True), ("without", plain, False)):
        after = rows.loc[FAULT_S:]
        what, faulted = f"{name} ride-through", float((after.faults != "").sum())
        yield Result(f"{what}, cycles with a fault", faulted, "", 0 if is_bound else None)
        held_kvar = rows.q_set_kvar.loc[FAULT_S - 0.1 : CLEARED_S + 0.8]
        moved_pct = 100 * np.ptp(held_kvar) / RATING_KVA
        yield Result(f"{what}, change of the Q set-point", moved_pct, "%", 1 if is_bound else None)
        yield Result(f"{what}, highest voltage after the fault", after.v_pu.max(), "pu")

    figure = new_figure(7)
    panels = figure.subplots(4, 1, sharex=True)
    for name, rows, color in (
        ("no battery", idle, GREY),
        ("bessd", plain, ORANGE),
        ("bessd with ride-through", riding, BLUE),
    ):
        lines = (rows.machines_hz, rows.p_kw / 1000, rows.v_pu, rows.q_kvar / 1000)
        for axes, values in zip(panels, lines, strict=True):
            axes.plot(values, color=color, label=name)
    panels[0].set(title="Frequency of the machines", ylabel="Hz")
    panels[1].set(title="Active power of the plant", ylabel="MW")
    panels[2].set(title="Voltage at the plant", ylabel="pu")
    panels[3].set(title="Reactive power of the plant", ylabel="Mvar", xlabel="Time (s)")
    for text, at_s in (("A generator trips", TRIP_S), ("A fault of 150 ms", FAULT_S)):
        panels[2].text(at_s + 0.25, 0.5, text)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=3)
    save_figure(figure, images / "evidence-grid-trip.png")


def weak_bus(ratio: float, seconds: float, images: Path) -> Iterator[Result]:
    figure = new_figure(6.5)
    above, middle, below = figure.subplots(3, 1)
    for name, control, color in (
        ("the curve without bessd", plain_curve, GREY),
        ("bessd, no response time", by_bessd([q_of_u(0)]), ORANGE),
        ("bessd, response time 2 s", by_bessd([q_of_u(2)]), BLUE),
    ):
        rows = simulate(control, [LINE_OPENS], seconds)
        above.plot(rows.v_pu, color=color, label=name, linewidth=0.5 if color == GREY else 1.3)
        if control is plain_curve:  # the criterion must fail this loop
            yield Result(f"swing of Q, {name}", swing_pct(rows.q_kvar), "%", at_least=SETTLED_PCT)
            continue
        middle.plot(rows.q_kvar / 1000, color=color)
        yield Result(f"swing of Q, {name}", swing_pct(rows.q_kvar), "%", at_most=SETTLED_PCT)
        # A plant that has gone to zero would not swing either.
        off_pct = 100 * abs(rows.q_kvar.iloc[-1] - curve_kvar(rows.v_pu.iloc[-1])) / RATING_KVA
        yield Result("  its distance from the curve", off_pct, "%", at_most=SETTLED_PCT)
        yield Result("  its highest voltage", rows.v_pu.max(), "pu")

    # The plant's own P turns the bus's angle, which the frequency measurement takes for a change.
    steep = [droop(STEEP_HZ, 0), q_of_u(2)]
    rows = simulate(by_bessd(steep), [TRIP], 12, may_collapse=True)
    below.plot(rows.p_kw / 1000, color=RED, label="bessd, no response time")
    yield Result("steep droop, no response time: swing of P", swing_pct(rows.p_kw), "%")
    yield Result("  the run of 12 s ends at", rows.index[-1], "s")
    filter_s, response_s = advice_s(steep, ratio)
    lagged = [droop(STEEP_HZ, response_s), q_of_u(2)]
    for name, control, color, width in (
        (f"frequency filter {filter_s:g} s", filtered(by_bessd(steep), filter_s), ORANGE, 3),
        (f"response time {response_s:g} s", by_bessd(lagged), BLUE, 1.3),
    ):
        rows = simulate(control, [TRIP], 12)
        below.plot(rows.p_kw / 1000, color=color, label=f"bessd, {name}", linewidth=width)
        yield Result(f"the same with {name}: swing of P", swing_pct(rows.p_kw), "%", SETTLED_PCT)
        owed_kw = RATING_KVA * (NOMINAL_HZ - rows.machines_hz.iloc[-1]) / STEEP_HZ
        yield Result("  its power, of the droop", 100 * rows.p_kw.iloc[-1] / owed_kw, "%", 103, 97)

    above.set(title=f"Voltage under a Q(U) curve; a line opens at {OPENS_S:.0f} s", ylabel="pu")
    middle.set(title="Reactive power in the same runs of bessd", ylabel="Mvar")
    below.set(title=f"Full power at {STEEP_HZ} Hz; a generator trips at {TRIP_S:.0f} s")
    below.set(ylabel="MW", xlabel="Time (s)")
    for axes in (above, below):
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
    save_figure(figure, images / "evidence-grid-weak.png")
