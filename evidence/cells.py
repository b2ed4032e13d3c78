"""Published cells, driven into both ends of the DC window. bessd knows only their data sheets."""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.result import Result
from evidence import cell_loop
from evidence.cell_loop import KW_PER_HZ, RATING_KW, Pack, Trace, closed_loop, ideal
from evidence.cell_model import PERIOD_S, Cell, CellState, CellType
from evidence.plots import BLUE, GREY, ORANGE, new_figure, save_figure

CELLS = {
    "LFP": CellType("Prada2013", "lfp", 3.2, (2.5, 3.6), c_rate=2),
    "NMC811": CellType("Chen2020", "nmc", 3.63, (3.0, 4.2), c_rate=1),
    "NMC532": CellType("Mohtat2020", "nmc", 3.7, (2.8, 4.2), c_rate=2),
}
# The margin is for an error between two voltmeters, which this model does not have.
MARGIN_PCT, DEFAULT_MARGIN_PCT = 0.5, 1.0
OURS, DEFAULT = f"bessd with a margin of {MARGIN_PCT} %", "bessd with the default margin"
TAPERED = "Algorithm 2 with a taper"
CONTROLS = {
    OURS: partial(cell_loop.with_bessd, margin_pct=MARGIN_PCT),
    DEFAULT: cell_loop.with_bessd,
    "plain droop": cell_loop.plain_droop,
    "Algorithm 2": cell_loop.algorithm_2,
    TAPERED: partial(cell_loop.algorithm_2, taper=0.1),
}
REPORTS_S = 1, 4
REQUEST_KW = 0.98 * RATING_KW  # inside the curve, so that only the DC window can refuse it
START_S, BEFORE_KNEE_S, REST_S, STEPS_S = 2.5, 120.0, 30.0, 90.0


class Case(NamedTuple):
    cell: str
    celsius: int
    sign: int  # 1 discharges

    def __str__(self) -> str:
        return f"{self.cell}, {self.celsius} °C, {'discharge' if self.sign > 0 else 'charge'}"


class Runs(NamedTuple):
    frequencies_hz: np.ndarray
    ideal: Trace
    by_control: dict[tuple[str, int], Trace]  # and by the time between the BMS's reports


PLOTTED = Case("LFP", 25, 1), Case("LFP", 25, -1), Case("NMC532", 25, -1)
SHORT = *PLOTTED, Case("NMC811", -5, 1)


def run(short: bool, images: Path) -> Iterator[Result]:
    cases = SHORT if short else [Case(*c) for c in product(CELLS, (25, -5), (1, -1))]
    runs = {}
    for case in cases:
        kind = CELLS[case.cell]
        pack = Pack(Cell(kind, case.celsius, soc_pct=50 + 30 * case.sign))
        i_a = pack.cell_w(case.sign * REQUEST_KW) / kind.window_v[case.sign < 0]
        start, error_v = pack.cell.before_knee(i_a, BEFORE_KNEE_S)
        yield Result(f"{case}: stepping against PyBaMM's solver", 1000 * error_v, "mV", at_most=1)

        held = compare(pack, start, case.sign * np.ones(cycles(3600)), CONTROLS, RATING_KW / 2)
        yield from figures(f"{case}, held", held, least_pct=95)
        yield from cost_of_the_margin(f"{case}, held", pack, start, held)

        in_knee = rested(pack, held.ideal.end)
        stepped = compare(pack, in_knee, case.sign * random_steps(), [OURS, DEFAULT, TAPERED])
        yield from figures(f"{case}, steps", stepped)
        runs[case] = held, stepped

        deep = rested(pack, until_refused(pack, held.ideal.end, case.sign * REQUEST_KW / 4))
        yield from figures(f"{case}, pauses", compare(pack, deep, case.sign * pauses(), [OURS]))
        # A stated limit: no report has shown the knee yet. So this figure has no bound.
        first = compare(pack, deep, case.sign * np.ones(cycles(10)), [OURS])
        for (_, report_s), trace in first.by_control.items():
            what = f"{case}, first step, BMS {report_s} s: zeroed"
            yield Result(what, trace.zeroed.sum(), "cycles")
    plot({case: runs[case] for case in PLOTTED}, images / "evidence-cells.png")


def compare(
    pack: Pack, state: CellState, shares: np.ndarray, names: Iterable[str], until_kw: float = 0.0
) -> Runs:
    """Each of the named controllers gets these shares of the request, one in each cycle."""
    shares = np.concatenate([np.zeros(cycles(START_S)), shares])
    frequencies_hz = 50 - shares * REQUEST_KW / KW_PER_HZ
    best = ideal(pack, state, frequencies_hz, until_kw)
    frequencies_hz = frequencies_hz[: len(best.p_kw)]
    traces = {
        (name, s): closed_loop(pack, state, frequencies_hz, CONTROLS[name](pack), s)
        for name, s in product(names, REPORTS_S)
    }
    return Runs(frequencies_hz, best, traces)


def cycles(seconds: float) -> int:
    return round(seconds / PERIOD_S)


def rested(pack: Pack, state: CellState) -> CellState:
    for _ in range(cycles(REST_S)):
        state, _ = pack.attempt(state, 0.0)
    return state


def until_refused(pack: Pack, state: CellState, p_kw: float) -> CellState:
    while (attempt := pack.attempt(state, p_kw))[1] >= 0:
        state = attempt[0]
    return state


def random_steps() -> np.ndarray:
    """Shares of the request, mostly toward the bound. Each lasts 0.5 to 10 s. The first is 1."""
    random = np.random.default_rng(7)
    shares = np.clip([1, *random.normal(0.7, 0.6, cycles(STEPS_S))], -0.5, 1)
    return np.repeat(shares, random.integers(5, 100, len(shares)))[: cycles(STEPS_S)]


def pauses() -> np.ndarray:
    """A ramp to the whole request. It then pauses for 2 s in every 13 s, so at each phase."""
    times_s = PERIOD_S * np.arange(cycles(STEPS_S))
    return np.minimum(times_s / 20, 1) * (times_s % 13 < 11)


def figures(what: str, runs: Runs, least_pct: float | None = None) -> Iterator[Result]:
    yield Result(f"{what}: duration", len(runs.ideal.p_kw) * PERIOD_S, "s")
    for (name, report_s), trace in runs.by_control.items():
        label, most = f"{what}, BMS {report_s} s, {name}", 0 if name in (OURS, DEFAULT) else None
        yield Result(f"{label}: zeroed", trace.zeroed.sum(), "cycles", at_most=most)
        share_pct = 100 * trace.kwh / runs.ideal.kwh
        yield Result(f"{label}: energy", share_pct, "%", None, least_pct if name == OURS else None)


def cost_of_the_margin(what: str, pack: Pack, state: CellState, runs: Runs) -> Iterator[Result]:
    """With the default margin, bessd is held against the window that this margin leaves."""
    best_kwh = ideal(pack, state, runs.frequencies_hz, margin_pct=DEFAULT_MARGIN_PCT).kwh
    yield Result(f"{what}, ideal with the default margin", 100 * best_kwh / runs.ideal.kwh, "%")
    least_kwh = min(runs.by_control[DEFAULT, report_s].kwh for report_s in REPORTS_S)
    yield Result(f"  {DEFAULT}, of that", 100 * least_kwh / best_kwh, "%", at_least=95)


def plot(cases: dict[Case, tuple[Runs, Runs]], path: Path) -> None:
    figure = new_figure(6.8)
    axes = figure.subplots(3, len(cases))
    for column, (case, (held, stepped)) in zip(axes.T, cases.items(), strict=True):
        rows = (held, "p_kw"), (held, "cell_v"), (stepped, "p_kw")
        for panel, (runs, quantity) in zip(column, rows, strict=True):
            lines = (
                (runs.by_control[TAPERED, 4], TAPERED, ORANGE, 0.6),
                (runs.ideal, "Ideal controller", GREY, 2.2),
                (runs.by_control[OURS, 4], OURS, BLUE, 1.2),
            )
            for trace, label, colour, width in lines:
                values = getattr(trace, quantity)
                times_s = PERIOD_S * np.arange(len(values))
                panel.plot(times_s, values, color=colour, linewidth=width, label=label)
        column[0].set_title(str(case))
        column[2].set_xlabel("Time, s")
    labels = "Held request: P, kW", "Held request: cell voltage, V", "Steps in the knee: P, kW"
    for panel, label in zip(axes[:, 0], labels, strict=True):
        panel.set_ylabel(label)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    save_figure(figure, path)
