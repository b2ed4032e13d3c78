"""The plot of an acceptance test: the grid, and P and Q with their orders and their bands."""

from itertools import groupby

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bessd.analysis.page import BLUE, GREEN, GREY, PURPLE, RED, new_figure
from bessd_sim.prequalify.judges.agreement import AgreedModes
from bessd_sim.prequalify.judges.criteria import ProductUnderTest, Test
from bessd_sim.prequalify.judges.grid_code.bands import TOLERANCE_PCT
from bessd_sim.prequalify.judges.grid_code.script import Script
from bessd_sim.prequalify.judges.signals import Floats, Trace
from bessd_sim.prequalify.plotting import PALE, extremes

ORDERS = {  # the axis, the sign, and how it is drawn
    "dispatch_kw": ("P", 1, GREY, "dispatch"),
    "dispatch_kvar": ("Q", 1, GREY, "dispatch"),
    "export_limit_kw": ("P", 1, RED, "limit"),
    "import_limit_kw": ("P", -1, RED, "limit"),
    "afrr_kw": ("P", 1, PURPLE, "aFRR set-point"),
}
SPANS = {"paused": (GREY, "pause"), "outage": (RED, "outage")}
MOST_MODE_LABELS = 21
AROUND_A_DIP_S = 1.0, 3.0


def function_figure(product: ProductUnderTest, test: Test, traces: tuple[Trace, ...]) -> Figure:
    run, trace = test.runs[-1], traces[-1]
    assert isinstance(run, Script) and test.bands and product.agreement
    bands, t_s = test.bands(*traces), trace.t_s
    judged = {name[0].upper() for name in bands}
    shows_voltage = "Q" in judged or run.uses("voltage_pu")
    rows = ["f"] if np.ptp(trace.frequency_hz) else []
    rows += ["U", "P", "Q"] if shows_voltage else ["P"]
    heights = [2.4 if row in judged else 1 for row in rows]
    figure = new_figure(1.2 + 0.65 * sum(heights))
    column = figure.subplots(len(rows), sharex=True, height_ratios=heights, squeeze=False)[:, 0]
    axes = dict(zip(rows, column, strict=True))
    tolerance = TOLERANCE_PCT / 100 * product.capacity_kw

    def line(row: str, values: Floats, color: str, label: str = "", style: str = "-") -> None:
        if row in axes:
            kept = extremes(np.nan_to_num(values))
            axes[row].plot(t_s[kept], values[kept], style, color=color, label=label)

    for name, (low, high) in bands.items():
        kept = np.union1d(extremes(low), extremes(high))
        edges = low[kept] - tolerance, high[kept] + tolerance
        label = "band for the set-point" if "_set_" in name else "permitted band"
        axes[name[0].upper()].fill_between(t_s[kept], *edges, color=PALE, label=label)
    for name, (row, sign, color, label) in ORDERS.items():
        if run.uses(name):
            line(row, sign * run.column(trace, name), color, label, "--")
    if traces[1:]:
        line("P", traces[0].p_kw, GREEN, "without this function", "--")
    line("f", trace.frequency_hz, GREY)
    line("U", trace.voltage_pu, GREY)
    line("P", trace.p_kw, BLUE, "measured")
    line("Q", trace.q_kvar, BLUE, "measured")
    if "p_set_kw" in bands:
        line("P", trace.p_set_kw, GREEN, "set-point")
        line("Q", trace.q_set_kvar, GREEN, "set-point")
        ahead_s, after_s = AROUND_A_DIP_S
        axes["P"].set_xlim(trace.starts_s[1] - ahead_s, trace.starts_s[-2] + after_s)
    _mark_stages(axes, run, trace, product.agreement.reactive)
    _label(figure, axes, tolerance, f"{product.kind}: {trace.name}")
    return figure


def _mark_stages(
    axes: dict[str, Axes], run: Script, trace: Trace, named: AgreedModes | None
) -> None:
    stages = list(zip(run.stimuli, trace.starts_s, trace.starts_s[1:], strict=False))
    for stimulus, start_s, end_s in stages:
        for name, (color, label) in SPANS.items():
            if getattr(stimulus, name):
                axes["P"].axvspan(start_s, end_s, fc=color, alpha=0.12, label=label)
    modes = [(mode, list(own)) for mode, own in groupby(stages, lambda stage: stage[0].q_mode)]
    if named and run.uses("q_mode") and 1 < len(modes) <= MOST_MODE_LABELS:
        middles_s = [(own[0][1] + own[-1][2]) / 2 for _, own in modes]
        top = axes["Q"].secondary_xaxis("top")
        top.set_xticks(middles_s, [named.name(int(mode)) for mode, _ in modes], fontsize=7)
        top.tick_params(length=0)
        top.spines["top"].set_visible(False)


def _label(figure: Figure, axes: dict[str, Axes], tolerance: float, title: str) -> None:
    """No axis magnifies a quantity that stands still."""
    labels = {
        "f": ("f (Hz)", 0.1),
        "U": ("U (pu)", 0.01),
        "P": ("P (kW)", 5 * tolerance),
        "Q": ("Q (kvar)", 5 * tolerance),
    }
    handles: dict[str, Artist] = {}
    for row, own in axes.items():
        (label, least), (low, high) = labels[row], own.get_ylim()
        own.set_ylabel(label)
        if high - low < least:
            own.set_ylim((low + high - least) / 2, (low + high + least) / 2)
        handles.update(zip(*own.get_legend_handles_labels()[::-1], strict=True))
    column = list(axes.values())
    column[0].set_title(title)
    column[-1].set_xlabel("Time (s)")
    figure.legend(handles.values(), handles.keys(), loc="outside lower center", ncols=6)
    figure.align_ylabels()
