"""Published cells, driven into both ends of the DC window. bessd knows only their data sheets."""

from collections.abc import Iterator
from functools import partial
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.result import Result
from evidence import cell_loop
from evidence.cell_loop import KW_PER_HZ, RATING_KW, Pack, Trace, closed_loop, ideal
from evidence.cell_model import PERIOD_S, Cell, CellType
from evidence.plots import BLUE, GREY, ORANGE, new_figure, save_figure

CELLS = {
    "LFP": CellType("Prada2013", "lfp", 3.2, (2.5, 3.6), c_rate=2),
    "NMC811": CellType("Chen2020", "nmc", 3.63, (3.0, 4.2), c_rate=1),
    "NMC532": CellType("Mohtat2020", "nmc", 3.7, (2.8, 4.2), c_rate=2),
}
TAPERED = "Algorithm 2 with a taper"
CONTROLS = {
    "bessd": cell_loop.with_bessd,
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
    ideal: Trace
    by_control: dict[tuple[str, int], Trace]  # and by the time between the BMS's reports


PLOTTED = Case("LFP", -5, 1), Case("LFP", 25, -1), Case("NMC811", -5, 1)


def run(short: bool, images: Path) -> Iterator[Result]:
    cases = PLOTTED if short else [Case(*c) for c in product(CELLS, (25, -5), (1, -1))]
    runs = {}
    for case in cases:
        error_v, held, stepped = simulate(case)
        runs[case] = held, stepped
        yield Result(f"{case}: stepping against PyBaMM's solver", 1000 * error_v, "mV", at_most=1)
        yield from figures(f"{case}, held", held, least_pct=95)
        yield from figures(f"{case}, steps", stepped, least_pct=None)
    plot({case: runs[case] for case in PLOTTED}, images / "evidence-cells.png")


def simulate(case: Case) -> tuple[float, Runs, Runs]:
    """First a request that is held, then random steps from where the ideal controller ended."""
    kind = CELLS[case.cell]
    pack = Pack(Cell(kind, case.celsius, soc_pct=50 + 30 * case.sign))
    bound_v = kind.window_v[case.sign < 0]
    knee = pack.cell.before_knee(pack.cell_w(case.sign * REQUEST_KW) / bound_v, BEFORE_KNEE_S)

    def compare(state, shares: np.ndarray, until_kw: float, names) -> Runs:
        shares = np.concatenate([np.zeros(round(START_S / PERIOD_S)), shares])
        frequencies_hz = 50 - case.sign * shares * REQUEST_KW / KW_PER_HZ
        best = ideal(pack, state, frequencies_hz, until_kw)
        frequencies_hz = frequencies_hz[: len(best.p_kw)]
        traces = {
            (name, s): closed_loop(pack, state, frequencies_hz, CONTROLS[name](pack), s)
            for name, s in product(names, REPORTS_S)
        }
        return Runs(best, traces)

    held = compare(knee.start, np.ones(round(3600 / PERIOD_S)), RATING_KW / 2, CONTROLS)
    rested = held.ideal.end
    for _ in range(round(REST_S / PERIOD_S)):
        rested, _ = pack.attempt(rested, 0.0)
    return knee.stepping_error_v, held, compare(rested, random_steps(), 0, ["bessd", TAPERED])


def random_steps() -> np.ndarray:
    """Shares of the request, mostly toward the bound. Each lasts 0.5 to 10 s. The first is 1."""
    random, cycles = np.random.default_rng(7), round(STEPS_S / PERIOD_S)
    shares = np.clip([1, *random.normal(0.7, 0.6, cycles)], -0.5, 1)
    return np.repeat(shares, random.integers(5, 100, len(shares)))[:cycles]


def figures(what: str, runs: Runs, least_pct: float | None) -> Iterator[Result]:
    yield Result(f"{what}: duration", len(runs.ideal.p_kw) * PERIOD_S, "s")
    for (name, report_s), trace in runs.by_control.items():
        ours, label = name == "bessd", f"{what}, BMS {report_s} s, {name}"
        yield Result(f"{label}: zeroed", trace.zeroed.sum(), "cycles", at_most=0 if ours else None)
        share_pct = 100 * trace.kwh / runs.ideal.kwh
        yield Result(f"{label}: energy", share_pct, "%", at_least=least_pct if ours else None)


def plot(cases: dict[Case, tuple[Runs, Runs]], path: Path) -> None:
    figure = new_figure(6.8)
    axes = figure.subplots(3, len(cases))
    for column, (case, (held, stepped)) in zip(axes.T, cases.items(), strict=True):
        rows = (held, "p_kw"), (held, "cell_v"), (stepped, "p_kw")
        for panel, (runs, quantity) in zip(column, rows, strict=True):
            lines = (
                (runs.by_control[TAPERED, 4], TAPERED, ORANGE, 0.6),
                (runs.ideal, "Ideal controller", GREY, 2.2),
                (runs.by_control["bessd", 4], "bessd", BLUE, 1.2),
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
