"""The results as a page, with a plot of every test."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bessd.analysis.page import BLUE, GREEN, GREY, PURPLE, RED, Page, new_figure
from bessd.analysis.report.output import check_page_path
from bessd.config.site import Site
from bessd.errors import InputError
from bessd_sim.prequalify import summary
from bessd_sim.prequalify.function_plots import function_figure
from bessd_sim.prequalify.judges.criteria import Test
from bessd_sim.prequalify.judges.signals import Floats, Trace
from bessd_sim.prequalify.plotting import PALE, extremes
from bessd_sim.prequalify.procedure import ProductResult
from bessd_sim.prequalify.product_simulation import JudgedRun, tests_of
from bessd_sim.prequalify.search import Failure

CLOSE_UP_S = {
    "ffr": 18.0,
    "gb_dc": 3.0,
    "gb_dm": 3.0,
    "export_limit": 20.0,
}  # else 12 s
APPLIED = {  # by what a run moves: its column, its axis, and what P should follow
    "frequency": ("frequency_hz", "Applied (Hz)", "curve"),
    "voltage": ("voltage_pu", "Voltage (pu)", "curve"),
    "afrr": ("applied_kw", "Set-point (kW)", "set-point"),
    "generation": ("applied_kw", "Other (kW)", "limit"),
}
ABOUT = (
    "Each product and each function of the grid code was tested by running bessd's control core "
    "on a simulated plant built from the site file. A product was tested alone, with its time "
    "windows ignored. C is its capacity, or the rated power for a function. A criterion is "
    "primary if it was read in the operator's own document, second-hand if it comes from "
    "another party's description of it, and assumed if it, or its tolerance, is our choice."
)


def page_in(folder: Path) -> Path:
    """Checked before the work, which may take minutes."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot make this folder: {error.strerror}") from None
    check_page_path(folder / "report.html")
    return folder / "report.html"


def report(
    site: Site, results: Sequence[ProductResult], faults: Sequence[str], warnings: Sequence[str]
) -> Page:
    slowest_s = max(unit.converter.response_time_s for unit in site.units)
    in_units, at_most = (f" in {len(site.units)} units", "up to ") if site.units[1:] else ("", "")
    plant = (
        f"{site.rating_kva:g} kVA{in_units}, set every {site.control.period_ms:g} ms, with a "
        f"response time of {at_most}{slowest_s:g} s in the site file."
    )
    if faults:
        plant += f" The simulated plant differs from that file: {', '.join(faults)}."
    page = Page(f"Prequalification of {site.name}", plant)
    results = sorted(results, key=lambda each: each.passed)  # failures first
    for result in results:
        page.result(result.passed, *_answer(result))
    page.warning("These tests were simulated. A pass here is not a certification.")
    for warning in warnings:
        page.warning(f"From the site file: {warning}.")
    page.text(ABOUT)
    for result in results:
        page.heading(summary.headline(result))
        if result.largest:
            page.text(" ".join(summary.largest_in_words(result)))
        for note in result.notes:
            page.text(note)
        page.table(*summary.table(result), failed=_has_failed, stacked=True)
        tests = tests_of(result.product)
        for outcome in result.outcomes:
            if outcome.traces:
                test, word = tests[outcome.test], summary.word(outcome.passed)
                caption = f"{result.label}, test {test.name} ({word}): {test.about}."
                if result.product.agreement:
                    page.figure(function_figure(result.product, test, outcome.traces), caption)
                else:
                    page.figure(_figure(result.product.kind, test, outcome), caption)
    return page


def _has_failed(row: Sequence[str]) -> bool:
    return summary.word(False) in row


def _answer(result: ProductResult) -> list[str]:
    """A headline, and its details."""
    capacity_kw, unit = result.product.capacity_kw, result.product.unit
    failures = [Failure(capacity_kw, outcome) for outcome in result.outcomes if not outcome.passed]
    lines = [f"{summary.word(result.passed).upper()}: {result.label} at {capacity_kw:g} {unit}"]
    lines += summary.largest_in_words(result)[:1] if result.largest else []
    return lines + [summary.failure_in_words(failure, unit) for failure in failures]


def _figure(kind: str, test: Test, outcome: JudgedRun) -> Figure:
    """The whole of the test's last run, and beside it a close-up or its first run."""
    figure, first, last = new_figure(4.0), outcome.traces[0], outcome.traces[-1]
    ratios = {"height_ratios": (1, 2.2, 1), "width_ratios": (2.6, 1)}
    whole, close = figure.subplots(3, 2, sharex="col", gridspec_kw=ratios).T
    _draw(whole, test, last, slice(None))
    if first is last:
        span_s = CLOSE_UP_S.get(kind, 12.0)
        at_s = _sharpest_change_s(test, last)
        _draw(close, test, last, last.between(at_s - span_s / 5, at_s + span_s))
        close[0].set_title("The sharpest change")
    else:
        _draw(close, test, first, first.stage(2))
        close[0].set_title(first.name)
    moves = test.runs[0].moves
    labels = APPLIED[moves][1], "Q (kvar)" if moves == "voltage" else "P (kW)"
    for axes, label in zip(whole, (*labels, "SoC (%)"), strict=True):
        axes.set_ylabel(label)
    whole[0].set_title(f"{kind}: {last.name}")
    handles = [handle for axes in whole for handle in axes.get_legend_handles_labels()[0]]
    figure.legend(handles=handles, loc="outside lower center", ncols=5)
    figure.align_ylabels()
    return figure


def _sharpest_change_s(test: Test, trace: Trace) -> float:
    assert test.target
    if test.runs[0].moves == "generation":  # where the target stands still
        return trace.starts_s[1]
    change = np.nan_to_num(abs(np.diff(test.target(trace)))).round(3)
    return int(change.argmax()) * trace.period_s


def _draw(column: Sequence[Axes], test: Test, trace: Trace, span: slice) -> None:
    assert test.target
    applied, power, charge = column
    moves, t_s = test.runs[0].moves, trace.t_s[span]
    reactive, due_name = moves == "voltage", APPLIED[moves][2]
    unit, t = ("min", t_s / 60) if t_s[-1] - t_s[0] > 600 else ("s", t_s)

    def line(axes: Axes, values: Floats, color: str, label: str = "") -> None:
        kept, width = extremes(values[span]), 4.5 if color == PALE else 1.1
        axes.plot(t[kept], values[span][kept], color=color, label=label, linewidth=width)

    line(applied, getattr(trace, APPLIED[moves][0]), GREY)
    due = test.target(trace) + (0 if reactive else trace.baseline_kw)
    line(power, due, PALE, f"{due_name} plus baseline" if trace.baseline_kw.any() else due_name)
    if trace.baseline_kw.any():
        line(power, trace.baseline_kw, RED, "baseline")
    line(power, trace.q_kvar if reactive else trace.p_kw, BLUE, "measured")
    line(charge, trace.soc_pct, PURPLE)
    charge.set_xlabel(f"Time ({unit})")
    if np.ptp(soc_pct := trace.soc_pct[span]) < 1:
        charge.set_ylim(soc_pct.mean() - 1, soc_pct.mean() + 1)
    for flags, color, label, heights in (
        (trace.restoring, GREEN, "NEM", (0, 0.5)),
        (trace.reserve, RED, "AEM" if trace.restoring.any() else "reserve mode", (0.5, 1)),
    ):
        edges = np.flatnonzero(np.diff(flags[span] != 0, prepend=False, append=False))
        for index, (start, end) in enumerate(edges.reshape(-1, 2)):
            name = "" if index else label
            charge.axvspan(t[start], t[end - 1], *heights, fc=color, alpha=0.2, label=name)
